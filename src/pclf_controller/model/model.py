"""The discrete system that a proof is about: the plant, with all that is remembered."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pclf_controller.common.arrays import Array, Indices
from pclf_controller.model.labels import Labels, Phases, phases
from pclf_controller.model.layout import Estimator, Layout
from pclf_controller.model.vertices import Case, cases
from pclf_controller.plant.design import MODE_DEPENDENT, Cost
from pclf_controller.plant.plant import Plant
from pclf_controller.plant.rules import rule_automaton


@dataclass(frozen=True, eq=False)
class Model(Layout):
    """``z⁺ = A_v z + B_v u``, with ``z`` as in ``Layout``.

    ``A``, ``B`` and ``gain`` have an entry for each vertex ``v``, and ``modes`` for each label.
    Without `timing` or scheduling those are the same: a pair of plant mode and delay, with the
    delay counting fastest. ``plant_gain[i]`` is the entry of a node's ``K`` for plant mode ``i``.
    A ``blind`` controller is robust, and yet its proof relies on the switching rules.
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
        """Return gains ``K[..., gain]`` as they act on ``z``, indexed ``[..., plant mode]``."""
        K = K[..., list(self.plant_gain), :, :]
        return K if self.estimator is None else self.unfolded(K) @ self.views

    def unfolded(self, K: Array) -> Array:
        """Return gains as they act on ``[z; y]``, where there is an estimator."""
        p, blank = len(self.used_outputs), np.zeros((*K.shape[:-1], len(self.regulated)))
        return np.concatenate([blank, K[..., p:], K[..., :p]], axis=-1)

    @cached_property
    def views(self) -> Array:
        """For each plant mode, the map from ``z`` to ``[z; y]``."""
        size = len(self.states)
        views = np.tile(np.eye(size + len(self.used_outputs), size), (len(self.C), 1, 1))
        views[:, size:, : len(self.regulated)] = self.C
        return views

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
            k for k, case in enumerate(self.cases) if not (case.measurement_lost or any(case.lost))
        ]
        return np.searchsorted(self.case_of, calm, side="right") - 1

    @cached_property
    def A(self) -> Array:
        """One state matrix per vertex."""
        A = self.A_unfolded
        return A if self.estimator is None else A @ self.views[self.mode_of]

    @property
    def A_unfolded(self) -> Array:
        """The same, on ``[z; y]`` where there is an estimator. Nothing in this one is rounded."""
        return self._matrices[0]

    @property
    def B(self) -> Array:
        """One input matrix per vertex."""
        return self._matrices[1]

    @cached_property
    def _matrices(self) -> tuple[Array, Array]:
        n, size, m = len(self.regulated), len(self.states), len(self.plant.inputs)
        own, inputs = self.estimated, np.concatenate([c.inputs for c in self.cases])
        stay = np.eye(size, size + m)
        run = stay.copy()
        run[n : own.start] += self.plant.dt * stay[self.integrated]
        run[own.stop :] = self.sent[:-1].reshape(size - own.stop, size + m)
        held = np.array([case.measurement_lost for case in self.cases])[self.case_of]
        AB = np.where(held[:, None, None], stay, run)
        AB[:, :n] = (inputs[:, :, self.regulated] @ self.sent).sum(axis=1)
        AB[:, :n, :n] = self.plant.A[self.mode_of][:, self.regulated][:, :, self.regulated]
        L = np.zeros((len(AB), size, 0 if self.estimator is None else len(self.used_outputs)))
        if self.estimator is not None:
            rows = (self.estimator.B @ self.sent).sum(axis=1)
            rows[:, :, own] = self.estimator.A
            AB[~held, own], L[~held, own] = (
                M[self.gain_index[~held]] for M in (rows, self.estimator.L)
            )
        return np.concatenate([AB[..., :size], L], axis=2), AB[..., size:].copy()

    @cached_property
    def remainder(self) -> Array | None:
        """How far each entry of the plant's rows of ``[A B]`` may lie from its label's polytope."""
        if (sampling := self.plant.sampling) is None:
            return None
        # A command's matrix is the difference of two values of G, also when it is held for long.
        bound = (2 * sampling.remainder[self.regulated] @ self.sent).sum(axis=0)
        bound[:, : len(self.regulated)] = sampling.doubt(self.plant.dt)[self.regulated][
            :, self.regulated
        ]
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
        """The automaton that the controller relies on."""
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
        held = np.array([case.measurement_lost for case in self.cases])[self.case_of]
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
        line. The total from rest is unchanged, and no past command goes unweighted, which
        would leave the proof no margin to show a decay rate.
        """
        n = len(self.regulated)
        end, line = self.estimated.start, self.estimated.stop
        weighed = np.concatenate([self.regulated, np.arange(len(self.plant.states), len(cost.Q))])
        Q, W = cost.Q[np.ix_(weighed, weighed)], np.zeros((len(self.states),) * 2)
        own = np.diag(Q)[self.integrated]
        W[n:end, n:end] = np.diag(np.where(own > 0, own, 1.0))
        W[: len(Q), : len(Q)] = Q
        share = cost.R / (self.depth + 1)
        if self.depth:  # numpy 1.21 has no empty Kronecker product.
            W[line:, line:] = np.kron(np.eye(self.depth), share)
        return W, share

    @cached_property
    def lost_sample_cost_gain(self) -> Array:
        """The gain that a sample with no cycle pays for: the held command's other shares."""
        last = self.sent[min(1, self.depth), :, : len(self.states)]
        return np.asarray(np.nextafter(np.sqrt(self.depth), np.inf) * last)
