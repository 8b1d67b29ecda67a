"""The discrete system that a proof is about: the plant with its integrators and delay line."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pclf_controller.core.arrays import Array, Indices
from pclf_controller.core.design import MODE_DEPENDENT, Cost
from pclf_controller.core.plant import Plant


@dataclass(frozen=True, eq=False)
class Model:
    """``z⁺ = A_i z + B_i u`` with ``z = [x; integrals; u one step ago; u two steps ago; …]``.

    There is a model mode for each pair of plant mode and delay, with the delay counting fastest.
    ``x`` holds the states that the design does not ignore. It and ``u`` count from the trims.
    ``plant`` is discrete. ``plant_gain[i]`` is the entry of a node's ``K`` for plant mode ``i``.
    """

    plant: Plant
    plant_gain: tuple[int, ...]

    @classmethod
    def of(cls, plant: Plant) -> Model:
        """Return the model for a discrete plant's own kind of feedback."""
        count = len(plant.modes)
        dependent = plant.design.feedback == MODE_DEPENDENT
        return cls(plant, tuple(range(count)) if dependent else (0,) * count)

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
    def states(self) -> tuple[str, ...]:
        """The names of the entries of ``z``."""
        plant = self.plant
        integrals = [f"integral of {name}" for name in plant.design.integrate]
        past = [f"{u} [k-{d + 1}]" for d in range(max(plant.delay)) for u in plant.inputs]
        return (*(plant.states[i] for i in self.kept), *integrals, *past)

    @property
    def has_memory(self) -> bool:
        """Whether ``z`` holds more than the plant's state."""
        return len(self.states) > len(self.kept)

    @cached_property
    def modes(self) -> tuple[str, ...]:
        """The names of the model modes."""
        plant = self.plant
        if len(plant.delay) == 1:
            return plant.modes
        return tuple(f"{name}, delay {d}" for name in plant.modes for d in plant.delay)

    @cached_property
    def gain(self) -> Indices:
        """For each model mode, the entry of a node's ``K`` that applies."""
        return np.repeat(np.array(self.plant_gain, dtype=np.intp), len(self.plant.delay))

    @property
    def A(self) -> Array:
        """One state matrix per model mode."""
        return self._matrices[0]

    @property
    def B(self) -> Array:
        """One input matrix per model mode."""
        return self._matrices[1]

    @cached_property
    def _matrices(self) -> tuple[Array, Array]:
        plant = self.plant
        A, B = plant.A[:, self.kept][:, :, self.kept], plant.B[:, self.kept]
        count, n, m = B.shape
        size, line = len(self.states), n + len(self.integrated)
        # Columns: z, then u. `sent[d]` picks the command that was sent d steps ago.
        columns = np.eye(size + m)
        depth = max(plant.delay)
        sent = [columns[size:], *(columns[line + d * m :][:m] for d in range(depth))]
        AB = np.zeros((count, len(plant.delay), size, size + m))
        AB[:, :, :n, :n] = A[:, None]
        for j, delay in enumerate(plant.delay):
            AB[:, j, :n] += B @ sent[delay]
        AB[:, :, n:line] = columns[n:line] + plant.dt * columns[self.integrated]
        if depth:
            AB[:, :, line:] = np.concatenate(sent[:-1])
        AB = AB.reshape(-1, size, size + m)
        return AB[..., :size].copy(), AB[..., size:].copy()

    def at_rest(self, x: Array) -> Array:
        """Return ``z`` for errors ``x`` of the plant's state (last axis), with an empty memory."""
        if self.plant.design.ignore:
            x = x[..., self.kept]
        padding = np.zeros((*x.shape[:-1], len(self.states) - x.shape[-1]))
        return np.concatenate([x, padding], axis=-1)

    def recovery_states(self) -> Array:
        """Return ``z``, indexed ``[state to recover from, operating point]``, from rest."""
        states, trims = self.plant.design.recover_from, self.plant.state_trim
        if states is None:
            return np.zeros((0, 1, len(self.states)))
        return self.at_rest(states[:, None] - (0.0 if trims is None else np.unique(trims, axis=0)))

    def stage_cost(self, cost: Cost) -> tuple[Array, Array]:
        """Return the weights ``(W, R)`` on ``z`` and ``u`` whose total is the user's cost.

        A command pays an equal share of its cost when it is sent and in each slot of the delay
        line. The total from rest is unchanged, and no entry of ``z`` goes unweighted, which
        would leave the proof no margin to show a decay rate.
        """
        n, depth = len(self.kept), max(self.plant.delay)
        line = n + len(self.integrated)
        weighed = np.concatenate([self.kept, np.arange(len(self.plant.states), len(cost.Q))])
        Q, W = cost.Q[np.ix_(weighed, weighed)], np.zeros((len(self.states),) * 2)
        own = np.diag(Q)[self.integrated]
        W[n:line, n:line] = np.diag(np.where(own > 0, own, 1.0))
        W[: len(Q), : len(Q)] = Q
        share = cost.R / (depth + 1)
        if depth:  # numpy 1.21 has no empty Kronecker product.
            W[line:, line:] = np.kron(np.eye(depth), share)
        return W, share

    def shares_one_B(self) -> bool:
        """Whether the command enters every plant mode alike, whichever the delay is."""
        B = self.B.reshape(len(self.plant.modes), len(self.plant.delay), *self.B.shape[1:])
        return bool((B[0] == B).all())
