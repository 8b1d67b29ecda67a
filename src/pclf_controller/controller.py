"""The controller that a Python program calls."""

from __future__ import annotations

from typing import Any

import numpy as np

from pclf_controller.core import proof
from pclf_controller.core.arrays import Array, as_array
from pclf_controller.core.certificate import Certificate
from pclf_controller.core.design import MODE_DEPENDENT
from pclf_controller.core.errors import InputError
from pclf_controller.core.min_law import Selection, checked_size
from pclf_controller.core.plant import Plant
from pclf_controller.files.controller_reader import load_certificate
from pclf_controller.files.controller_writer import save_certificate
from pclf_controller.files.disk import FilePath
from pclf_controller.runtime.limits import Limiter
from pclf_controller.runtime.modes import checked_mode
from pclf_controller.runtime.regulator import Regulator, command_history


class Controller:
    """``u = K_s x`` with ``s = argmin xᵀ P_s x``, or the hull law for a blending plant.

    Get one from ``synthesize`` or ``load_controller``. With delay or integral action, each call is
    one cycle: the controller remembers the commands that it returned until ``reset``.
    """

    def __init__(self, certificate: Certificate) -> None:
        self._certificate = certificate
        self._select = certificate.law.select
        self._shape = (len(self.plant.states),)
        self._has_memory = certificate.model.has_memory
        self._needs_mode = self.feedback == MODE_DEPENDENT
        self._is_plain = not self._has_memory and self.plant.input_limits is None
        self._is_plain &= not self._needs_mode and float(np.abs(certificate.K).max()) < 1e50
        self.reset()

    def __call__(self, x: Any, mode: Any = None) -> Array:
        """Return the command, clipped to the input limits.

        ``mode`` is a position, a name or blend weights. Robust feedback ignores it. Given a whole
        model state in place of the plant's, the call uses and changes no memory.
        """
        x = _vector(x)
        if self._is_plain:
            _, norm, commands = self._select(x)
            if norm < 1e50:
                return commands[0]  # type: ignore[no-any-return]
        if self._needs_mode and mode is None:
            raise InputError("mode: this controller is mode-dependent; call controller(x, mode)")
        mode = checked_mode(mode, self.plant) if self._needs_mode else None
        if not self._has_memory or x.shape == self._certificate.P.shape[2:]:
            return self._regulator.evaluate(x, mode).command
        checked_size(x, self._shape)
        command = self._regulator.step(x, mode).command
        self._sent.appendleft(command.copy())
        return command

    def reset(self) -> None:
        """Empty the integrators and forget past commands."""
        self._sent = command_history(np.zeros(len(self.plant.inputs)))
        self._regulator = Regulator(self._certificate, Limiter(self._certificate), self._sent)

    def select(self, x: Any) -> int:
        """Return the position of the node that the law picks at ``x``, starting from rest."""
        return self._selection(x)[0]

    def lyapunov(self, x: Any) -> float:
        """Return ``V(x)``, which falls by ``rate²`` per step.

        For a cost design it also bounds the total cost from ``x``, starting from rest.
        """
        norm = self._selection(x)[1]
        return norm * norm

    def verify(self, *, exact: bool = False) -> None:
        """Raise ProofError unless the proof holds. ``exact`` uses only rational arithmetic."""
        proof.check(self._certificate, exact=exact)

    def save(self, path: FilePath) -> None:
        """Write the controller file."""
        save_certificate(self._certificate, path)

    @property
    def rate(self) -> float:
        """The proved decay of ``√V`` per step."""
        return self._certificate.rate

    @property
    def feedback(self) -> str:
        """``robust`` or ``mode-dependent``."""
        return self.plant.design.feedback

    @property
    def plant(self) -> Plant:
        """The discrete plant that the proof is about, with its names and design settings."""
        return self._certificate.model.plant

    @property
    def nodes(self) -> tuple[str, ...]:
        """The names of the graph's nodes."""
        return self._certificate.graph.names

    @property
    def P(self) -> Array:
        """A copy of the Lyapunov matrices, indexed ``[node]``."""
        return self._certificate.P.copy()

    @property
    def K(self) -> Array:
        """A copy of the gains, indexed ``[node, gain]``."""
        return self._certificate.K.copy()

    @property
    def region(self) -> float:
        """No command saturates from where ``lyapunov(x) <= region``. Infinite with no limits."""
        return self._certificate.region_level()

    def __repr__(self) -> str:
        return f"<Controller {self.feedback}, {len(self.nodes)} node(s), rate {self.rate}>"

    def _selection(self, x: Any) -> Selection:
        x = _vector(x)
        pad = self._has_memory and x.shape == self._shape
        return self._select(self._certificate.model.at_rest(x) if pad else x)


def load_controller(path: FilePath) -> Controller:
    """Read a controller file and check its proof."""
    return Controller(load_certificate(path))


def _vector(x: Any) -> Array:
    if type(x) is np.ndarray and x.ndim == 1 and x.dtype.char == "d":
        return x
    return np.atleast_1d(as_array(x, ("state",)).squeeze())
