"""The discrete system that a proof is about: the plant with its integrators and past commands."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pclf_controller.core import timing
from pclf_controller.core.arrays import Array, Indices
from pclf_controller.core.design import MODE_DEPENDENT, Cost
from pclf_controller.core.labels import Labels
from pclf_controller.core.phases import Phases, phases
from pclf_controller.core.plant import Plant
from pclf_controller.core.rule_automaton import rule_automaton
from pclf_controller.core.vertices import Case, cases


@dataclass(frozen=True, eq=False)
class Model:
    """``z⁺ = A_v z + B_v u`` with ``z = [x; integrals; u one cycle ago; u two cycles ago; …]``.

    ``x`` holds the states that the design does not ignore. It and ``u`` count from the trims.
    ``A``, ``B`` and ``gain`` have an entry for each vertex ``v``, and ``modes`` for each label.
    Without `timing` or scheduling those are the same: a pair of plant mode and delay, with the
    delay counting fastest. ``plant`` is discrete, and ``plant_gain[i]`` is the entry of a node's
    ``K`` for its mode ``i``.
    """

    plant: Plant
    plant_gain: tuple[int, ...]

    @classmethod
    def of(cls, plant: Plant) -> Model:
        """Return the model for a discrete plant's own kind of feedback."""
        count = len(plant.modes)
        dependent = plant.design.feedback == MODE_DEPENDENT
        return cls(plant, tuple(range(count)) if dependent else (0,) * count)

    # The state

    @cached_property
    def kept(self) -> Indices:
        """The positions, in the plant, of the states with which ``z`` begins."""
        plant = self.plant
        return np.flatnonzero([name not in plant.design.ignore for name in plant.states])

    @cached_property
    def integrated(self) -> Indices:
        """The positions, in ``z``, of the states that have integral action."""
        return np.array([self.states.index(s) for s in self.plant.design.integrate], dtype=np.intp)

    @cached_property
    def depth(self) -> int:
        """How many past commands ``z`` ends with."""
        return timing.depth(self.plant.timing, self.plant.delay, self.plant.dt)

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The names of the entries of ``z``."""
        plant = self.plant
        integrals = [f"integral of {name}" for name in plant.design.integrate]
        past = [f"{u} [k-{d + 1}]" for d in range(self.depth) for u in plant.inputs]
        return (*(plant.states[i] for i in self.kept), *integrals, *past)

    @property
    def has_memory(self) -> bool:
        """Whether ``z`` holds more than the plant's state."""
        return len(self.states) > len(self.kept)

    def at_rest(self, x: Array, u: Array | None = None) -> Array:
        """Return ``z`` for errors ``x`` of the state (last axis) and ``u`` of past commands."""
        z = np.zeros((*x.shape[:-1], len(self.states)))
        z[..., : len(self.kept)] = x[..., self.kept]
        if u is not None:
            z[..., len(self.kept) + len(self.integrated) :] = np.tile(u, self.depth)
        return z

    def recovery_states(self) -> Array:
        """Return ``z``, indexed ``[state to recover from, operating point]``, from rest."""
        states, trims = self.plant.design.recover_from, self.plant.state_trim
        if states is None:
            return np.zeros((0, 1, len(self.states)))
        return self.at_rest(states[:, None] - (0.0 if trims is None else np.unique(trims, axis=0)))

    # The vertices

    @cached_property
    def cases(self) -> list[Case]:
        """The ways for one sample to go."""
        return cases(self.plant)

    @cached_property
    def case_of(self) -> Indices:
        """For each vertex, the position of its case, which is also its label."""
        return np.repeat(np.arange(len(self.cases)), [len(case.inputs) for case in self.cases])

    @cached_property
    def mode_of(self) -> Indices:
        """For each vertex, the plant's mode."""
        return np.array([case.mode for case in self.cases], dtype=np.intp)[self.case_of]

    @cached_property
    def gain(self) -> Indices:
        """For each vertex, the entry of a node's ``K`` that applies."""
        return np.array(self.plant_gain, dtype=np.intp)[self.mode_of]

    @cached_property
    def steady(self) -> Indices:
        """For each plant mode and delay, its vertex with no loss and with the longest latency."""
        calm = [k for k, case in enumerate(self.cases) if not (case.held or any(case.lost))]
        return np.searchsorted(self.case_of, calm, side="right") - 1

    @property
    def A(self) -> Array:
        """One state matrix per vertex."""
        return self._matrices[0]

    @property
    def B(self) -> Array:
        """One input matrix per vertex."""
        return self._matrices[1]

    @cached_property
    def sent(self) -> Array:
        """``sent[d]`` picks the command of ``d`` cycles ago out of ``[z; u]``."""
        size, m = len(self.states), len(self.plant.inputs)
        line = size - m * self.depth
        starts = [size, *(line + d * m for d in range(self.depth))]
        return np.array([np.eye(m, size + m, start) for start in starts])

    @cached_property
    def _matrices(self) -> tuple[Array, Array]:
        n, size, m = len(self.kept), len(self.states), len(self.plant.inputs)
        line, inputs = n + len(self.integrated), np.concatenate([c.inputs for c in self.cases])
        stay = np.eye(size, size + m)
        run = stay.copy()
        run[n:line] += self.plant.dt * stay[self.integrated]
        run[line:] = self.sent[:-1].reshape(size - line, size + m)
        held = np.array([case.held for case in self.cases])[self.case_of]
        AB = np.where(held[:, None, None], stay, run)
        AB[:, :n] = (inputs[:, :, self.kept] @ self.sent).sum(axis=1)
        AB[:, :n, :n] = self.plant.A[self.mode_of][:, self.kept][:, :, self.kept]
        return AB[..., :size].copy(), AB[..., size:].copy()

    @cached_property
    def remainder(self) -> Array | None:
        """How far each entry of the plant's rows of ``[A B]`` may lie from its label's polytope."""
        if (sampling := self.plant.sampling) is None:
            return None
        # A command's matrix is the difference of two values of G, also when it is held for long.
        bound = (2 * sampling.remainder[self.kept] @ self.sent).sum(axis=0)
        bound[:, : len(self.kept)] = sampling.doubt(self.plant.dt)[self.kept][:, self.kept]
        return np.asarray(bound)

    # The labels

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The cases that a blend of gains mixes, which it does only where ``B`` differs by mode.

        With weights ``w`` on both, the loop is ``Σ w_i w_j (A_i + B_i K_j + A_j + B_j K_i) / 2``.
        """
        plant = self.plant
        B = self.B.reshape(len(plant.modes), -1)
        if not plant.blending or plant.design.feedback != MODE_DEPENDENT or (B[0] == B).all():
            return []
        each = len(self.cases) // len(plant.modes)
        modes = itertools.combinations(range(0, len(self.cases), each), 2)
        return [(i + k, j + k) for i, j in modes for k in range(each) if not self.cases[k].held]

    @cached_property
    def modes(self) -> tuple[str, ...]:
        """The names of the labels."""
        names = [case.name for case in self.cases]
        return (*names, *(f"{names[i]} with {names[j]}" for i, j in self.pairs))

    @cached_property
    def rules(self) -> Indices:
        """The automaton that the controller relies on. A robust one relies on none."""
        plant = self.plant
        if plant.design.feedback != MODE_DEPENDENT:
            return rule_automaton(None, None, plant.modes)
        return rule_automaton(plant.switching, plant.automaton, plant.modes)

    @cached_property
    def phases(self) -> Phases:
        """Which label may come when."""
        labelled = [*self.cases, *(self.cases[i] for i, _ in self.pairs)]
        return phases(self.rules, labelled, self.plant.timing.lost)

    @cached_property
    def labels(self) -> Labels:
        """All that a graph, its LMIs and its check need to know of the above."""
        corners = [(label, v, v) for v, label in enumerate(self.case_of.tolist())]
        for label, pair in enumerate(self.pairs, len(self.cases)):
            first, second = (np.flatnonzero(self.case_of == case).tolist() for case in pair)
            corners += [(label, v, w) for v, w in zip(first, second, strict=True)]
        held = np.array([case.held for case in self.cases])[self.case_of]
        return Labels(
            np.array(corners, dtype=np.intp), self.phases.follows, self.phases.group, held
        )

    @property
    def is_plain(self) -> bool:
        """Whether each label is exactly one linear system, which may come at any time."""
        return self.labels.is_plain and self.remainder is None

    # The cost

    def stage_cost(self, cost: Cost) -> tuple[Array, Array]:
        """Return the weights ``(W, R)`` on ``z`` and ``u`` whose total is the user's cost.

        A command pays an equal share of its cost when it is sent and in each slot of the delay
        line. The total from rest is unchanged, and no entry of ``z`` goes unweighted, which
        would leave the proof no margin to show a decay rate.
        """
        n = len(self.kept)
        line = n + len(self.integrated)
        weighed = np.concatenate([self.kept, np.arange(len(self.plant.states), len(cost.Q))])
        Q, W = cost.Q[np.ix_(weighed, weighed)], np.zeros((len(self.states),) * 2)
        own = np.diag(Q)[self.integrated]
        W[n:line, n:line] = np.diag(np.where(own > 0, own, 1.0))
        W[: len(Q), : len(Q)] = Q
        share = cost.R / (self.depth + 1)
        if self.depth:  # numpy 1.21 has no empty Kronecker product.
            W[line:, line:] = np.kron(np.eye(self.depth), share)
        return W, share

    @cached_property
    def holding(self) -> Array:
        """The gain that a sample with no cycle pays for: the held command's other shares."""
        last = self.sent[min(1, self.depth), :, : len(self.states)]
        return np.asarray(np.nextafter(np.sqrt(self.depth), np.inf) * last)
