"""The discrete system that a proof is about: the plant, with all that is remembered."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array, Indices
from pclf_controller.model.labels import Labels, Phases, phases
from pclf_controller.model.layout import Estimator, Layout
from pclf_controller.model.vertices import Case, cases
from pclf_controller.plant.design import MODE_DEPENDENT, Cost
from pclf_controller.plant.plant import Plant, sent_names
from pclf_controller.plant.rules import rule_automaton


@dataclass(frozen=True, eq=False)
class Model(Layout):
    """``z⁺ = A_v z + B_v u`` at each vertex ``v``. ``z`` (size) is as in ``Layout``.

    Attributes:
        plant_gain: For each plant mode, the entry of a graph node's ``K`` that acts in it.
        blind: Whether the controller is robust, and yet its proof relies on the switching rules.
    """

    plant_gain: tuple[int, ...]
    blind: bool = field(default=False, kw_only=True)

    @classmethod
    def of(cls, plant: Plant, estimator: Estimator | None = None, *, blind: bool = False) -> Model:
        """Return the model for a discrete plant's own kind of feedback."""
        count = len(plant.modes)
        dependent = plant.design.feedback == MODE_DEPENDENT
        gains = tuple(range(count)) if dependent else (0,) * count
        return cls(plant, gains, estimator=estimator, blind=blind and not dependent)

    def on_state(self, K: Array) -> Array:
        """Return gains (…, gains, m, known) as they act on ``z``: (…, modes, m, size)."""
        K = K[..., list(self.plant_gain), :, :]
        return K if self.estimator is None else self.unfolded(K) @ self.views

    def unfolded(self, K: Array) -> Array:
        """Return gains (…, m, known) as they act on ``[z; y]``, where there is an estimator."""
        p = len(self.used_outputs)
        blank = np.zeros((*K.shape[:-1], len(self.regulated)))
        return np.concatenate([blank, K[..., p:], K[..., :p]], axis=-1)

    @cached_property
    def views(self) -> Array:
        """For each plant mode, the map from ``z`` to ``[z; y]``: (modes, size + p, size)."""
        size = len(self.states)
        views = np.tile(np.eye(size + len(self.used_outputs), size), (len(self.C), 1, 1))
        views[:, size:] = self.readout
        return views

    @cached_property
    def integrand_gains(self) -> Array:
        """How each gain's controller finds ``integrands`` from what it knows: (gains, …, known).

        An output's is its entry of ``y``, with the command's effect put back.
        """
        gains = range(max(self.plant_gain) + 1)
        modes = [int(np.argmax(np.equal(self.plant_gain, gain))) for gain in gains]
        if self.estimator is None:
            return self.integrands[modes]
        n, p = len(self.regulated), len(self.used_outputs)
        names = [sent_names(self.plant)[j] for j in self.used_outputs]
        rows = np.zeros((len(modes), len(self.integrated), self.known))
        for k, name in enumerate(self.integrated):
            if name in self.plant.states:
                output, scale = self.reading(self.states.index(name))
            else:
                output, scale = names.index(name), 1.0
            rows[:, k, output] = 1 / scale
            rows[:, k, p:] = self.assumed_D[modes, output] @ self.seen_command[:, n:]
        return rows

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
    def gain_index(self) -> Indices:
        """For each vertex, the entry of a node's ``K`` that applies."""
        return np.array(self.plant_gain, dtype=np.intp)[self.mode_of]

    @cached_property
    def nominal_vertices(self) -> Indices:
        """For each plant mode and delay, its vertex with no loss and with the longest latency."""
        calm = [
            k
            for k, case in enumerate(self.cases)
            if not (case.measurement_lost or any(case.lost_before))
        ]
        return np.searchsorted(self.case_of, calm, side="right") - 1

    @cached_property
    def A(self) -> Array:
        """The state matrices (vertices, size, size)."""
        A = self.A_unfolded
        return A if self.estimator is None else A @ self.views[self.mode_of]

    @property
    def A_unfolded(self) -> Array:
        """The same, on ``[z; y]`` where there is an estimator. Nothing in this one is rounded."""
        return self._matrices[0]

    @property
    def B(self) -> Array:
        """The input matrices (vertices, size, m)."""
        return self._matrices[1]

    @cached_property
    def _is_lost(self) -> Any:
        return np.array([case.measurement_lost for case in self.cases])[self.case_of]

    @cached_property
    def _matrices(self) -> tuple[Array, Array]:
        """Return ``A_unfolded`` and ``B``, built as the rows of ``[A B]`` for each part of ``z``.

        Where the measurement is lost, all but the plant's own rows stay as they are.
        """
        n = len(self.regulated)
        size, m = len(self.states), len(self.plant.inputs)
        own = self.estimated
        unchanged = np.eye(size, size + m)
        cycle = np.tile(unchanged, (len(self.plant.modes), 1, 1))
        cycle[:, n : own.start, :size] += self.plant.dt * self.integrands
        cycle[:, own.stop :] = self.sent[:-1].reshape(size - own.stop, size + m)
        AB = np.where(self._is_lost[:, None, None], unchanged, cycle[self.mode_of])
        inputs = np.concatenate([case.inputs for case in self.cases])
        AB[:, :n] = (inputs[:, :, self.regulated] @ self.sent).sum(axis=1)
        AB[:, :n, :n] = self.plant.A[self.mode_of][:, self.regulated][:, :, self.regulated]
        L = np.zeros((len(AB), size, 0 if self.estimator is None else len(self.used_outputs)))
        if self.estimator is not None:
            runs = ~self._is_lost
            rows = (self.estimator.B @ self.sent).sum(axis=1)
            rows[:, :, own] = self.estimator.A
            AB[runs, own] = rows[self.gain_index[runs]]
            L[runs, own] = self.estimator.L[self.gain_index[runs]]
        return np.concatenate([AB[..., :size], L], axis=2), AB[..., size:].copy()

    @cached_property
    def remainder(self) -> Array | None:
        """How far the plant's rows of ``[A B]`` may lie from their polytope, (n, size + m)."""
        sampling, rows = self.plant.sampling, self.regulated
        if sampling is None:
            return None
        # A command's matrix is the difference of two values of G, also when it is held for long.
        bound = (2 * sampling.remainder[rows] @ self.sent).sum(axis=0)
        bound[:, : len(rows)] = sampling.rounding_bound(self.plant.dt)[rows][:, rows]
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
        return [
            (i + k, j + k)
            for i, j in modes
            for k in range(each)
            if not self.cases[k].measurement_lost
        ]

    @cached_property
    def label_names(self) -> tuple[str, ...]:
        """The names of the labels."""
        names = [case.name for case in self.cases]
        return (*names, *(f"{names[i]} with {names[j]}" for i, j in self.pairs))

    @cached_property
    def rules(self) -> Indices:
        """The automaton (states, modes) of the rules that the controller relies on."""
        plant = self.plant
        if plant.design.feedback != MODE_DEPENDENT and not self.blind:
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
        table = np.array(corners, dtype=np.intp)
        return Labels(table, self.phases.follows, self.phases.group, self._is_lost)

    @property
    def is_plain(self) -> bool:
        """Whether each label is exactly one linear system, which may come at any time."""
        return self.labels.is_plain and self.remainder is None

    # The cost

    def stage_cost(self, cost: Cost) -> tuple[Array, Array]:
        """Return the weights ``(W, R)`` on ``z`` and ``u`` whose total is the user's cost.

        A command pays an equal share of its cost when it is sent and in each slot of the delay
        line. The total from rest is unchanged, and no past command goes unweighted, which
        would leave the proof no margin to show a decay rate.
        """
        n = len(self.regulated)
        end, line = self.estimated.start, self.estimated.stop
        weighed = np.concatenate([self.regulated, np.arange(len(self.plant.states), len(cost.Q))])
        Q = cost.Q[np.ix_(weighed, weighed)]
        W = np.zeros((len(self.states),) * 2)
        own = np.array([self._own_weight(Q[:n, :n], k) for k in range(end - n)])
        W[n:end, n:end] = np.diag(np.where(own > 0, own, 1.0))
        W[: len(Q), : len(Q)] = Q
        share = cost.R / (self.depth + 1)
        if self.depth:  # numpy 1.21 has no empty Kronecker product.
            W[line:, line:] = np.kron(np.eye(self.depth), share)
        return W, share

    def _own_weight(self, Q: Array, k: int) -> float:
        """Return the weight that ``Q`` (n, n) puts on what integrator ``k`` adds up.

        For an output ``c x`` it is ``1 / (c Q⁺ cᵀ)``: the least cost at which the weighted states
        make it 1. So it follows the output's units, and ``Q = q cᵀ c`` gives ``q``.
        """
        if self.integrated[k] in self.plant.states:
            i = self.states.index(self.integrated[k])
            return float(Q[i, i])
        used = np.diag(Q) > 0
        unit = np.sqrt(np.diag(Q)[used])
        c = self.integrands[:, k, : len(Q)][:, used] / unit
        if not c.any():
            return 0.0
        inverse = np.linalg.pinv(Q[used][:, used] / np.outer(unit, unit), 1e-9)
        reach = float((c @ inverse * c).sum(axis=1).mean())
        return 1 / reach if reach > 1e-9 * np.square(c).mean() else 0.0

    @cached_property
    def lost_sample_cost_gain(self) -> Array:
        """The gain (m, size) whose cost a sample pays when its measurement is lost.

        The last command acts again. ``stage_cost`` charges it one share as an entry of ``z``, and
        this gain, ``√depth`` times that command, charges the other shares.
        """
        last = self.sent[min(1, self.depth), :, : len(self.states)]
        return np.asarray(np.nextafter(np.sqrt(self.depth), np.inf) * last)
