"""A mode's parameters, and the formulas and data files that are read with them."""

from __future__ import annotations

import graphlib
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pclf_controller.common.errors import InputError, format_key, invalid, suggest
from pclf_controller.files.fields import Field, may_be_formula
from pclf_controller.sources.data_file import DataFiles
from pclf_controller.sources.formulas.formula import Budget, evaluate, tokens

Definitions = dict[str, Field]

_REPLACED = "shared "  # Marks the shared m of a mode's `m: 2*m`. No formula can spell it.


def definitions(block: Field | None) -> Definitions:
    """Return the entries of a ``parameters`` block."""
    entries = {} if block is None else block.mapping((), others=True)
    for name, entry in entries.items():
        if not entry.text():
            fix = "write decimals with a point, and put a formula with commas in quotes"
            raise invalid(entry.key, f'"{name}" has no value; {fix}')
    return entries


class Scope:
    """One mode's values. Its own definitions replace shared ones, also inside other definitions.

    ``where`` ends an error's message, to say which mode's values led to it.
    """

    def __init__(
        self, shared: Definitions, own: Definitions, where: str, budget: Budget, files: DataFiles
    ) -> None:
        self.own = own
        self.data = files.read
        self.values: dict[str, float] = {}
        self.used: set[str] = set()
        self._where, self._budget = where, budget
        self._needs: dict[str, set[str]] = {}
        self._given = [name for name, entry in (shared | own).items() if "parameters" in entry.key]
        self._define(shared)

    def formula(self, text: str, *, lone: bool) -> Any:
        """Return a formula's number, or its nested lists of numbers."""
        try:
            self.use(self._names(text))
            return np.asarray(evaluate(text, self.values, self._budget, lone=lone)).tolist()
        except ValueError as error:
            raise ValueError(f"{error}{self._where}") from None

    def given(self) -> dict[str, float]:
        """Return the values that stand under ``parameters``, without keys such as ``dt``."""
        return {name: self.values[name] for name in self._given}

    def use(self, names: Iterable[str]) -> None:
        """Note that these parameters matter, and so do those that they are defined from."""
        waiting = list(names)
        while waiting:
            name = waiting.pop()
            if name in self._needs and name not in self.used:
                self.used.add(name)
                waiting.extend(self._needs[name])

    def _names(self, text: str) -> set[str]:
        return {token.text for token in tokens(text, self._budget) if token.kind == "name"}

    def _define(self, shared: Definitions) -> None:
        entries = shared | self.own
        formulas = {}
        waiting = list(entries)
        for name in waiting:
            with entries[name].explained():
                self._budget.spend(0 if name in self.own else entries[name].node.length)
                try:
                    self.values[name], self._needs[name] = entries[name].number(), set()
                except InputError:
                    if not may_be_formula(entries[name].text()):
                        raise
                    formulas[name] = entries[name].text()
                    self._needs[name] = self._names(formulas[name])
            if name in self._needs[name] and name in self.own and name in shared:
                self._needs[name] ^= {name, _REPLACED + name}
                entries[_REPLACED + name] = shared[name]
                waiting.append(_REPLACED + name)
        for name in self._in_order(entries):
            if name in formulas:
                if _REPLACED + name in self._needs[name]:
                    self.values[name] = self.values[_REPLACED + name]
                with entries[name].explained(self._where):
                    value = evaluate(formulas[name], self.values, self._budget, lone=True)
                    if not np.isfinite(value):
                        raise ValueError(f"expected a finite number, found {value}")
                self.values[name] = value
        self.values = {name: self.values[name] for name in shared | self.own}

    def _in_order(self, entries: Definitions) -> list[str]:
        graph = {name: sorted(needs) for name, needs in self._needs.items()}
        try:
            return list(graphlib.TopologicalSorter(graph).static_order())
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            problem = f"is defined from itself ({' needs '.join(circle[:10])})"
            raise invalid(entries[circle[0]].key, f"{problem}; give one of them a number") from None


@dataclass(frozen=True)
class EveryMode:
    """Reads a key that has one value for the whole plant, so that the modes must agree on it."""

    scopes: Sequence[Scope]

    def formula(self, text: str, *, lone: bool) -> Any:
        """Return the value that the formula has in every mode."""
        first, *others = (scope.formula(text, lone=lone) for scope in self.scopes)
        if any(other != first for other in others):
            fix = "use parameters that no mode changes"
            raise ValueError(f"the formula differs by mode, but all modes share this key; {fix}")
        return first

    def data(self, reference: Field) -> Any:
        """Return the matrix in a data file."""
        return self.scopes[0].data(reference)


def mode_scopes(
    top: Definitions, modes: Sequence[Definitions], names: Sequence[str], files: DataFiles
) -> list[Scope]:
    """Return each mode's values, given a plant file's own entries and those of its modes."""
    budget = Budget()
    shared = {"dt": top["dt"]} if "dt" in top else {}
    shared |= definitions(top.get("parameters"))
    own = [definitions(mode.get("parameters")) for mode in modes]
    differ = len(modes) > 1 and any(own)
    return [
        Scope(shared, each, f' (in mode "{name}")' if differ else "", budget, files)
        for each, name in zip(own, names, strict=True)
    ]


def warn_of_unused(scopes: Sequence[Scope], path: object) -> None:
    """Warn of a mode's parameter that changes nothing, since a slip would hide a whole payload."""
    for scope in scopes:
        for name, entry in scope.own.items():
            if name not in scope.used:
                known = sorted(scope.used & scope.values.keys())[:100]
                hint = suggest(name, known) if known else "its matrices hold no parameters"
                place = f"{path}:{entry.node.line}: {format_key(entry.key)}"
                warnings.warn(f"{place}: no formula of this mode uses it; {hint}", stacklevel=2)
                break
