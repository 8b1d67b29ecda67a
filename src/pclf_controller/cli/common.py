"""What the subcommands share: their result, progress, and the flags of a search."""

from __future__ import annotations

import argparse
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from pclf_controller.common.errors import InputError, counted
from pclf_controller.common.options import Option
from pclf_controller.files.arrays.plant import is_array_file
from pclf_controller.files.fields import opened
from pclf_controller.files.notation import parse_number
from pclf_controller.plant.plant import Plant, has_sensors, sent_names

PLANT_HELP = "a plant file: YAML, JSON, .npz or .mat"
GRAPH_HELP = "auto, auto:MAX_NODES, debruijn:L, tree:L or a graph file"

_PLANT_KEYS = {"design", "modes", "blending", "dt", "dynamics", "timing", "switching", "automaton"}


class Outcome(NamedTuple):
    """What a subcommand prints with and without ``--json``, and its exit code."""

    data: dict[str, Any]
    text: str
    exit_code: int = 0


def note(message: str) -> None:
    """Tell the person something, on standard error."""
    print(f"pclf: {message}", file=sys.stderr, flush=True)


def table(title: str, rows: Mapping[str, str]) -> str:
    """Return a title and aligned rows. A row of several lines keeps to its column."""
    width = max(map(len, rows))
    lines = (f"  {label:<{width}}  {text}" for label, text in rows.items())
    return "\n".join([title, *(line.replace("\n", "\n" + " " * (width + 4)) for line in lines)])


def progress() -> Callable[[str], None]:
    """Return a reporter that speaks about once a second."""
    started = last = time.monotonic()

    def report(line: str) -> None:
        nonlocal last
        now = time.monotonic()
        if now - last >= 1:
            last = now
            note(f"{now - started:4.0f} s: {line}")

    return report


def add_search_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say how to search."""
    parser.add_argument(
        "--solver", default="auto", help="auto (default), structured, clarabel, scs, ..."
    )
    parser.add_argument(
        "--time-limit", type=float, metavar="S", help="keep the best after S seconds"
    )
    parser.add_argument("--max-edges", type=int, metavar="N", help="raise the graph size limit")


def search_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return those flags as keyword arguments."""
    names = ("solver", "time_limit", "max_edges")
    return {"progress": progress(), **{name: getattr(args, name) for name in names}}


def add_options(parser: argparse.ArgumentParser, options: Iterable[Option]) -> None:
    """Add a flag for each of these parameters of a ROS node."""
    for option in options:
        flag = _flag(option.name)
        if option.default == ():
            parser.add_argument(flag, nargs="+", metavar="X", help=option.help)
        elif isinstance(option.default, bool):
            parser.add_argument(flag, action="store_const", const=True, help=option.help)
        else:
            text = f"{option.help} Default: {option.default}."
            kind, choices = type(option.default), option.choices or None
            parser.add_argument(flag, type=kind, choices=choices, help=text)


def given_options(args: argparse.Namespace, options: Iterable[Option]) -> dict[str, Any]:
    """Return those that were given. A list may be typed as ``1 2``, ``1,2`` or ``[1, 2]``."""
    given = {}
    for option in options:
        value = getattr(args, option.name, None)
        if isinstance(value, list) and not option.strings:
            text = " ".join(value)
            value = [parse_number(word) for word in re.findall(r"[^\s,;\[\]]+", text)]
            if None in value or not value:
                raise InputError(f'{_flag(option.name)}: expected numbers, found "{text}"')
        if value is not None:
            given[option.name] = value
    return given


@contextmanager
def blaming(plant_file: str, overridden: set[str] | None = None) -> Iterator[None]:
    """Add the file and line to a late complaint about a plant's key, unless a flag set the key."""
    try:
        yield
    except InputError as error:
        if not error.key or error.key[0] not in _PLANT_KEYS - (overridden or set()):
            raise
        if error.key[1:2] and error.key[1] in (overridden or ()):
            flag = _flag(str(error.key[1]))
            raise InputError(f"{flag}:{str(error).partition(':')[2]}") from None
        if is_array_file(plant_file):
            raise InputError(f"{plant_file}: {error}") from None
        with opened(plant_file):
            raise


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def describe_plant(plant: Plant) -> str:
    """Return the plant's size and kind, so that a person can see how it was read."""
    count, n, m = plant.B.shape
    kind = plant.time + (", blending" if plant.blending else "")
    size = f"{counted(n, 'state')}, {counted(m, 'input')}, {counted(count, 'mode')}"
    size += f", {len(sent_names(plant))} measured" if has_sensors(plant) else ""
    return f"{size}; {kind}, dt {plant.dt:g} s"
