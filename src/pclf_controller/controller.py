"""The controller that a Python program calls."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array, as_array
from pclf_controller.common.errors import InputError, counted
from pclf_controller.files.controller.reader import load_certificate
from pclf_controller.files.controller.writer import save_certificate
from pclf_controller.files.disk import FilePath
from pclf_controller.plant.operating_point import differs_by_mode
from pclf_controller.plant.plant import Plant, sensors_of, sent_names
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.check import check_proof
from pclf_controller.proof.laws import checked_size
from pclf_controller.runtime.law.cautions import order_cautions, start_caution
from pclf_controller.runtime.law.memory import Memory
from pclf_controller.runtime.law.modes import Mode, checked_mode
from pclf_controller.runtime.law.regulator import Order, Regulator, read_order

_SAFE_SIZE = 1e50  # A product of two numbers below this cannot overflow.


class Controller:
    """``u = K_s x`` with ``s = argmin xᵀ P_s x``, or the hull law for a blending plant.

    Get one from ``synthesize`` or ``load_controller``, and call it with the robot's state. If the
    plant has trims, ``x`` and ``u`` in the formula count from them, and the call allows for that.
    With an estimator, delay, timing, rules or integral action, each call is one cycle, and is
    remembered until ``reset``. A lost state is a call that is not made.

    >>> from pclf_controller import Plant, synthesize
    >>> controller = synthesize(Plant([1.2, 0.8], [1, 1], input_trim=[5]))
    >>> controller([0.5]).round(3).tolist()
    [4.5]
    """

    def __init__(self, certificate: Certificate) -> None:
        model, plant = certificate.model, certificate.model.plant
        self._certificate = certificate
        self._regulator = Regulator(certificate)
        self._select = certificate.law.select
        self._message_shape = (len(sent_names(plant)),)
        self._measures_state = self._regulator.sensing.measures_state
        takes_z = self._measures_state and len(model.states) > len(plant.states)
        self._model_shape = (len(model.states),) if takes_z else None
        # A plain controller is the law and nothing else, so a call can go straight to it.
        self._is_plain = (
            self._measures_state
            and not (model.has_memory or self._regulator.needs_mode)
            and not (plant.design.ignore or plant.angle_states)
            and all(v is None for v in (plant.input_limits, plant.state_trim, plant.input_trim))
            and float(np.abs(certificate.K).max()) < _SAFE_SIZE
            and not plant.design.track
        )
        self._memory = Memory()
        self._order: Order = None

    def __call__(
        self,
        x: Any,
        mode: Any = None,
        *,
        setpoint: Any = None,
        reference: Any = None,
        feedforward: Any = None,
    ) -> Array:
        """Return the command for the state ``x``, clipped to the input limits.

        Args:
            x: The plant's state; or, with ``measured`` or ``C``, the measurements. Given the
                model's whole state ``z`` instead, with its integrals and past commands, the call
                uses and changes no memory. Rules and estimators forbid that.
            mode: A position, a name, or for a blending plant one weight per mode. It is needed for
                mode-dependent feedback and for trims that differ by mode, and ignored otherwise.
            setpoint: A value for each name in ``design.track``. A governor goes there within the
                limits. Until one is given, the robot is held where the first call found it.
            reference: In place of a setpoint: a whole state to regulate to, with no governor.
            feedforward: What to add to the command at that ``reference``.

        A setpoint or a reference stands until the next, or until ``reset``.

        Raises:
            InputError: The state is not finite or of the wrong length, or the mode is missing.
        """
        x = _vector(x)
        is_new = False
        if setpoint is not None or reference is not None or feedforward is not None:
            order = read_order(self.plant, setpoint, reference, feedforward)
            is_new = not order.equals(self._order)
            self._order = order if is_new else self._order
        if self._is_plain and self._order is None:
            _, norm, commands = self._select(x)
            if norm < _SAFE_SIZE:
                return commands[0]  # type: ignore[no-any-return]
        regulator = self._regulator
        mode = self._mode(mode) if regulator.needs_mode else None
        if x.shape == self._model_shape:
            if regulator.follows_rules:
                raise InputError("x: under switching rules, give the plant's state alone")
            if self._order is not None:
                raise InputError("x: with a setpoint or a reference, give the plant's state alone")
            return regulator.evaluate(x, mode, regulator.targets.at(mode)).command
        if x.shape != self._message_shape and not self._measures_state:
            raise InputError(f"x: expected the measurements {list(sent_names(self.plant))} alone")
        checked_size(x, self._message_shape)
        is_first = self._memory.progress is None
        step, self._memory = regulator.step(self._memory, x, mode, self._order)
        cautions = [] if step.broken is None else [f"switching rule broken: {step.broken}"]
        if is_first and step.progress is not None:
            cautions += filter(None, [start_caution(regulator, step)])
        if is_new:
            cautions += dict(order_cautions(regulator, step)).values()
        for caution in cautions:
            warnings.warn(caution, stacklevel=2)
        return step.command.copy()

    def reset(self) -> None:
        """Start again: forget the setpoint, the estimate, integrals, past commands and modes."""
        self._memory = Memory()
        self._order = None

    @property
    def target(self) -> Array | None:
        """Where the governor has got to on its way to the setpoint, or None if none has run."""
        progress = self._memory.progress
        return None if progress is None else progress.position.copy()

    def select(self, x: Any, mode: Any = None) -> int:
        """Return the position in ``nodes`` of the node that the law picks at ``x``, from rest.

        ``mode`` is needed only if the state trim differs by mode.
        """
        return self._select(self._model_state(x, mode))[0]

    def lyapunov(self, x: Any, mode: Any = None) -> float:
        """Return ``V`` at the state ``x``, from rest. It falls by ``rate²`` per step.

        For a cost design it also bounds the total cost from ``x``. With rules or lost states, this
        is the largest of the phases' values, and what falls is the present phase's. ``mode`` is
        needed only if the state trim differs by mode. With an estimator, ``x`` is still the whole
        state. A shorter one is taken for the measurements, with the other states at their trim.
        """
        norm = self._certificate.worst_norm(self._model_state(x, mode))
        return norm * norm

    def verify(self, *, exact: bool = False) -> None:
        """Raise ProofError unless the proof holds. ``exact`` uses only rational arithmetic."""
        check_proof(self._certificate, exact=exact)

    def save(self, path: FilePath) -> None:
        """Write the controller file for the ROS node. A failure leaves an old file as it was."""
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
        """A copy of the Lyapunov matrices, (nodes, n, n), on the model's state ``z``."""
        return self._certificate.P.copy()

    @property
    def K(self) -> Array:
        """A copy of the gains, (nodes, gains, m, n): one gain if robust, else one per mode.

        With an estimator, they act on the measurements, the integrals, its state and past commands.
        """
        return self._certificate.K.copy()

    @property
    def region(self) -> float:
        """Commands and states keep their limits from where ``lyapunov(x) <= region``."""
        return self._certificate.region_level()

    def __repr__(self) -> str:
        return f"<Controller {self.feedback}, {counted(len(self.nodes), 'node')}, rate {self.rate}>"

    def _mode(self, mode: Any) -> Mode:
        if mode is None:
            raise InputError("mode: this controller depends on the mode; give it after the state")
        return checked_mode(mode, self.plant)

    def _model_state(self, x: Any, mode: Any) -> Array:
        """Return the model's ``z`` from rest, given that, the plant's state or the measurements."""
        z = _vector(x)
        if self._is_plain or z.shape == self._model_shape:
            return z
        regulator, model = self._regulator, self._certificate.model
        is_state = z.shape == (len(self.plant.states),)
        checked_size(z, (len(z),) if is_state else self._message_shape)
        by_mode = differs_by_mode(self.plant.state_trim, model.C)
        mode = self._mode(mode) if by_mode and (regulator.needs_mode or is_state) else 0
        target = regulator.targets.at(mode)
        if self._measures_state or not is_state:
            return regulator.sensing.state(Memory(), z, target, mode)[: regulator.size]
        message = sensors_of(self.plant).read(z, target.steady_input(), mode)
        return regulator.true_state(Memory(), z, message, target, mode)


def load_controller(path: FilePath) -> Controller:
    """Return the ``Controller`` in a file that ``synthesize`` wrote, having checked its proof.

    This needs only numpy and PyYAML.

    Raises:
        InputError: The file cannot be read, or is malformed. The message names the line.
        ProofError: Its matrices do not prove what it claims.
    """
    return Controller(load_certificate(path))


def _vector(x: Any) -> Array:
    if type(x) is np.ndarray and x.ndim == 1 and x.dtype.char == "d":
        return x
    return np.atleast_1d(as_array(x, ("state",)).squeeze())
