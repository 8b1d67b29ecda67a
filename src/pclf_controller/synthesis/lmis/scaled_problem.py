"""A design problem, in units that do not depend on the user's own."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pclf_controller.core import hull_law
from pclf_controller.core.arrays import Array, Indices
from pclf_controller.core.lqr import SLIVER, definite_weight
from pclf_controller.core.model import Model
from pclf_controller.core.operating_point import room_within
from pclf_controller.synthesis.lmis.balance import balance
from pclf_controller.synthesis.lmis.riccati import mean_lqr
from pclf_controller.synthesis.lmis.solvers import Solver


@dataclass(frozen=True, eq=False)
class Problem:
    """A model and its goals, after ``z = state_unit · z'`` and ``u = input_unit · u'``.

    ``slack`` is the factor that the control law's own tolerance costs on every edge. ``W`` and
    ``R`` weigh the cost. ``room`` holds the input limits and ``recover`` the states to recover
    from. Each pair is None where the design does not ask for it.
    """

    A: Array
    B: Array
    gain: Indices
    state_unit: Array
    input_unit: Array
    max_condition: float
    solver: Solver
    slack: float = 1.0
    W: Array | None = None
    R: Array | None = None
    room: Array | None = None
    recover: Array | None = None

    @classmethod
    def of(cls, model: Model, solver: Solver | None = None, tolerance: float = 0.0) -> Problem:
        """Return the problem that a model's design settings pose."""
        design, limits = model.plant.design, model.plant.input_limits
        _, n, m = model.B.shape
        slack = 1 + tolerance
        condition = min(design.max_condition, hull_law.MAX_CONDITION if tolerance else np.inf)
        problem = cls(
            model.A,
            model.B,
            model.gain,
            np.ones(n),
            np.ones(m),
            condition,
            solver or Solver(),
            slack,
        )
        if design.cost is not None:
            W, R = model.stage_cost(design.cost)
            problem = replace(problem, W=W, R=R)
        if limits is not None and design.recover_from is not None:
            states = model.recovery_states().reshape(-1, n)
            states = states[states.any(axis=1)]
            if len(states) and np.isfinite(limits).any():
                room = room_within(limits, model.plant.input_trim) / slack
                problem = replace(problem, room=room, recover=states)
        return problem._in_units(*balance(model.A, model.B))._in_units_of_cost()

    def _in_units(self, z: Array, u: Array) -> Problem:
        return replace(
            self,
            A=self.A * z / z[:, None],
            B=self.B * u / z[:, None],
            state_unit=self.state_unit * z,
            input_unit=self.input_unit * u,
            W=None if self.W is None else self.W * np.outer(z, z),
            R=None if self.R is None else self.R * np.outer(u, u),
            room=None if self.room is None else self.room / u,
            recover=None if self.recover is None else self.recover / z,
        )

    def _in_units_of_cost(self) -> Problem:
        """Rescale so that a unit of any one state costs about 1 to bring to rest."""
        if self.W is None or self.R is None:
            return self
        W = definite_weight(self.A, self.B, self.W, self.R)
        P = mean_lqr(self.A, self.B, self.gain, W, self.R, SLIVER).P
        return replace(self, W=W)._in_units(np.diag(P) ** -0.5, np.diag(self.R) ** -0.5)
