"""A design problem, in units that do not depend on the user's own."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pclf_controller.common.arrays import EPS, Array, Indices
from pclf_controller.linear.lqr import SLIVER, definite_weight
from pclf_controller.model.labels import Labels
from pclf_controller.model.model import Model
from pclf_controller.plant.design import Design
from pclf_controller.proof import laws
from pclf_controller.proof.graph import de_bruijn
from pclf_controller.proof.inequality import SHARE
from pclf_controller.synthesis.lmis.balance import balance
from pclf_controller.synthesis.lmis.riccati import mean_lqr, phase_lqrs
from pclf_controller.synthesis.lmis.working_set import WorkingSet
from pclf_controller.synthesis.sdp.solvers import Solver

_FOR_REMAINDER = 2 * SHARE  # The check spends a quarter of this, and the remainder the rest.
_PADDING = 1e-9  # An estimator's states have no weight, and the LMIs need some.
_GENTLE_DECAYS = (1e-3, 0.2)  # Of V per step: the least and the most that count as gentle.


@dataclass(frozen=True, eq=False)
class Problem:
    """A model and its goals, after ``z = state_unit · z'`` and ``u = input_unit · u'``.

    Each vertex is ``z⁺ = A z + B u``, with ``A`` (vertices, n, n) and ``B`` (vertices, n, m).
    ``slack`` is the factor that the control law's own tolerance costs on every edge. The stage cost
    is ``zᵀ W z + uᵀ R u``. ``room`` (m,) is the distance from the trim to each input's nearer
    limit, ``state_room`` (n,) the same for each state, and ``recover`` (k, n) has the states to
    recover from. Each of these groups is None where the design does not ask for it. The rest is as
    in the model.

    If ``K`` (gains, m, n) is set, those are every node's gains, and ``A`` is the loop under them.
    """

    A: Array
    B: Array
    gain_index: Indices
    labels: Labels
    nominal_vertices: Indices
    lost_sample_cost_gain: Array
    state_unit: Array
    input_unit: Array
    max_condition: float
    solver: Solver
    slack: float = 1.0
    W: Array | None = None
    R: Array | None = None
    room: Array | None = None
    state_room: Array | None = None
    recover: Array | None = None
    K: Array | None = None

    @classmethod
    def of(cls, model: Model, solver: Solver | None = None, tolerance: float = 0.0) -> Problem:
        """Return the problem that a model's design settings pose."""
        _, n, m = model.B.shape
        condition = min(
            model.plant.design.max_condition, laws.MAX_CONDITION if tolerance else np.inf
        )
        problem = cls(
            model.A,
            model.B,
            model.gain_index,
            model.labels,
            model.nominal_vertices,
            model.lost_sample_cost_gain,
            np.ones(n),
            np.ones(m),
            condition,
            solver or Solver(),
        )
        problem = problem._with_goals(model, tolerance)._in_units(*balance(model.A, model.B))
        return problem if problem.W is None else problem._in_units_of_cost()

    @classmethod
    def of_loop(
        cls, model: Model, K: Array, solver: Solver, tolerance: float, unit: Array | None = None
    ) -> Problem:
        """Return the problem of proving the loop under the gains ``K``: it has no input left.

        ``K`` is one node's, as a controller file has them. Each corner's closed loop becomes a
        vertex. The states' units are ``unit`` (n,), or else balanced ones.
        """
        labels, design = model.labels, model.plant.design
        gains = model.on_state(K)[None]
        corners = labels.edge_corners(de_bruijn(len(model.label_names), 0).edges)
        F = labels.closed_loops(model.A, model.B, model.mode_of, gains, corners)
        U = labels.commands(model.mode_of, gains, corners, model.lost_sample_cost_gain)
        each = np.arange(len(F))
        gain = 0 * each
        if design.cost is None and design.recover_from is None:
            U = U[:1, :0]  # Nothing is claimed of the commands.
        else:
            U, gain = np.unique(U, axis=0, return_inverse=True)
        table = np.stack([corners.edge, each, each], 1)
        labels = replace(labels, corners=table, measurement_lost=each < 0)
        condition = laws.MAX_CONDITION if tolerance else Design.max_condition
        _, m, n = U.shape
        B = np.zeros((len(F), n, m))
        problem = cls(
            F, B, gain.ravel(), labels, each, B[0].T, np.ones(n), np.ones(m), condition, solver, K=U
        )
        unit = balance(F, B[..., :0])[0] if unit is None else unit
        problem = problem._with_goals(model, tolerance)._in_units(unit, np.ones(m))
        if problem.W is None:
            return problem
        return replace(problem, W=problem.W + _PADDING * (problem.W.max() or 1.0) * np.eye(n))

    def _with_goals(self, model: Model, tolerance: float) -> Problem:
        """Add the slack, the cost and the limits, in the user's units."""
        problem = replace(self, slack=slack_of(model, tolerance))
        design = model.plant.design
        if design.cost is not None:
            W, R = model.stage_cost(design.cost)
            problem = replace(problem, W=W, R=R)
        states = model.recovery_states().reshape(-1, len(model.states))
        states = states[states.any(axis=1)]
        room, state_room = model.input_room / problem.slack, model.state_room / problem.slack
        if len(states) and np.isfinite([*room, *state_room]).any():
            problem = replace(problem, room=room, state_room=state_room, recover=states)
        return problem

    @property
    def modes(self) -> tuple[Array, Array, Indices]:
        """``A``, ``B`` and ``gain_index`` at the nominal vertices, which stand for the modes."""
        nominal = self.nominal_vertices
        return self.A[nominal], self.B[nominal], self.gain_index[nominal]

    @property
    def sizes(self) -> tuple[int, int]:
        """How many states there are, and how many inputs whose gains are to be found."""
        _, n, m = self.B.shape
        return n, m if self.K is None else 0

    @cached_property
    def working_set(self) -> WorkingSet:
        """The corners that a solve poses."""
        return WorkingSet(self.labels, np.concatenate([self.A, self.B], axis=2))

    @property
    def posed(self) -> Problem:
        """The problem with those corners alone."""
        return self if self.working_set.is_whole else replace(self, labels=self.working_set.labels)

    @property
    def is_ruled(self) -> bool:
        """Whether the controller follows rules."""
        return bool(self.labels.group.any())

    def _in_units(self, z: Array, u: Array) -> Problem:
        """Return the problem in the units ``z`` (n,) and ``u`` (m,), given in its present ones."""
        return replace(
            self,
            A=self.A * z / z[:, None],
            B=self.B * u / z[:, None],
            lost_sample_cost_gain=self.lost_sample_cost_gain * z / u[:, None],
            state_unit=self.state_unit * z,
            input_unit=self.input_unit * u,
            W=None if self.W is None else self.W * np.outer(z, z),
            R=None if self.R is None else self.R * np.outer(u, u),
            room=None if self.room is None else self.room / u,
            state_room=None if self.state_room is None else self.state_room / z,
            recover=None if self.recover is None else self.recover / z,
            K=None if self.K is None else self.K * z / u[:, None],
        )

    def in_gentle_units(self) -> Problem | None:
        """Rescale for a loop as slow as the plant, or return None if some mode has none.

        Balanced units suit a loop that settles in a few samples. If a plant with a zero is sampled
        fast, that loop is too thin for ``max_condition``, and in those units so is every other.
        """
        A, B, gain = self.modes
        _, n, m = self.B.shape
        pace = float(np.clip(2 * np.abs(np.linalg.eigvals(A) - 1).max(), *_GENTLE_DECAYS))
        slow = mean_lqr(A, B, gain, np.eye(n) * max(pace ** (2 * n), 1e-60) * EPS, np.eye(m), pace)
        return self._in_units(np.diag(slow.P) ** -0.5, np.ones(m)) if slow.is_whole else None

    def _in_units_of_cost(self) -> Problem:
        """Rescale so that a unit of any one state costs about 1 to bring to rest."""
        assert self.W is not None and self.R is not None
        A, B, gain = self.modes
        problem = replace(self, W=definite_weight(A, B, self.W, self.R))
        assert problem.W is not None
        mean = mean_lqr(A, B, gain, problem.W, self.R, SLIVER)
        P = phase_lqrs(problem).P.mean(0) if self.is_ruled and not mean.is_whole else mean.P
        return problem._in_units(np.diag(P) ** -0.5, np.diag(self.R) ** -0.5)


def slack_of(model: Model, tolerance: float) -> float:
    """Return the factor on every edge's rate that the law's tolerance and a remainder take."""
    return 1 + tolerance + (0.0 if model.remainder is None else _FOR_REMAINDER)
