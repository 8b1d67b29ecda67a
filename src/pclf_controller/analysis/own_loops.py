"""Put a controller that the user has in the form that the runtime takes. It proves nothing yet."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array
from pclf_controller.common.errors import choice, invalid
from pclf_controller.evaluation.fixed_modes import nominal_names
from pclf_controller.linear.linear_loop import as_certificate, loop_model, with_feedthrough
from pclf_controller.linear.lqg import Nominal, lqr_loop, own_lqgs, own_lqrs, too_slow_lqrs
from pclf_controller.linear.own_controller import Gain, StateSpace, as_cutoffs
from pclf_controller.model.layout import Estimator
from pclf_controller.model.model import Model
from pclf_controller.plant.design import MODE_DEPENDENT, ROBUST, Design
from pclf_controller.plant.outputs import without_sensors
from pclf_controller.plant.plant import Plant, has_sensors, sensors_of
from pclf_controller.plant.sensors import Noise
from pclf_controller.plant.timing import Timing
from pclf_controller.proof.certificate import Certificate
from pclf_controller.synthesis.discretise import provable_model
from pclf_controller.synthesis.lmis.balance import balance


def linear_loop(plant: Plant, own: Gain | StateSpace | None) -> Certificate:
    """Return the loop under this controller, or with no input."""
    _, n, m = plant.B.shape
    if isinstance(own, StateSpace):
        return _state_space_loop(plant, own)
    if own is None:
        own = Gain(np.zeros((1, m, n)))
        plant = replace(without_sensors(plant), D=None, delay=(0,), timing=Timing())
    K = own.K
    left_out = [plant.states.index(name) for name in plant.design.ignore]
    design = Design(
        integrate=plant.design.integrate if K.shape[2] > n else (),
        ignore=() if K[..., left_out].any() else plant.design.ignore,  # Then they act after all.
    )
    pairs = _differences(plant, own)
    if pairs and not has_sensors(plant):
        plant = _measuring(plant, [name for name in plant.states if name not in pairs])
    model = loop_model(provable_model(replace(plant, design=design)).plant, len(K))
    K = np.concatenate([K[..., model.regulated], K[..., n:]], axis=2)
    K = np.pad(K, ((0, 0), (0, 0), (0, len(model.states) - K.shape[2])))
    if has_sensors(plant):
        model, K = _behind_differences(model, K, pairs, own.cutoff)
    return as_certificate(model, K, np.eye(len(model.states)))


def _measuring(plant: Plant, names: Sequence[str]) -> Plant:
    """Return the plant with a sensor on each of these states."""
    std = plant.noise.measured
    if std is not None:
        std = std[list(map(plant.states.index, names))]
    noise = Noise(std if std is not None and std.all() else None, plant.noise.state)
    return replace(plant, measured=tuple(names), noise=noise)


def _differences(plant: Plant, own: Gain) -> dict[str, str]:
    """Return each velocity's position: as given, or else as the names or the equations show."""
    if own.differences is not None or own.cutoff is None:
        return dict(own.differences or {})
    given, names = plant.sampling or plant, plant.states
    is_continuous = plant.time == "continuous" or plant.sampling
    pairs = {}
    for i, name in enumerate(names):
        velocity = name.removesuffix("/position") + "/velocity"
        row = np.concatenate([given.A[:, i], given.B[:, i]], axis=1)
        is_unit_row = np.count_nonzero(row[0]) == 1 and row[0, : len(names)].sum() == 1
        if velocity in names:
            pairs[velocity] = name
        elif is_continuous and is_unit_row and (row == row[0]).all() and row[0, i] == 0:
            pairs[names[int(row[0].argmax())]] = name
    sensors = sensors_of(plant)
    read = [s for i, s in enumerate(names) if sensors.readings(i) and has_sensors(plant)]
    pairs = {v: q for v, q in pairs.items() if v not in read and q not in pairs.keys() - read}
    pairs = {v: q for v, q in pairs.items() if q in read or not has_sensors(plant)}
    if not pairs:
        fix = "add differences: {VELOCITY: POSITION}"
        raise invalid(("cutoff",), f"no state is known to be an unmeasured velocity; {fix}")
    return dict(sorted(pairs.items(), key=lambda pair: names.index(pair[0])))


def _behind_differences(
    model: Model, K: Array, pairs: dict[str, str], cutoff: Array | None
) -> tuple[Model, Array]:
    """Return the model and the gains with ``K`` (gains, m, states) behind filtered differences.

    ``v⁺ = a v + (1 − a) Δq / dt``, with ``a = exp(−2π cutoff dt)``, is the observer of a robot that
    keeps its speed. ``pairs`` gives each velocity's position.
    """
    gains, m, _ = K.shape
    n = len(model.regulated)
    dt = model.plant.dt
    M, motion = np.zeros((n, len(model.used_outputs))), np.zeros((n, n))
    for i in range(n):
        output, factor = model.reading(i)
        if factor:
            M[i, output] = 1 / factor
            motion[i, i] = 1.0
    hertz = [math.inf] * len(pairs) if cutoff is None else as_cutoffs(cutoff, list(pairs))
    for (velocity, position), corner in zip(pairs.items(), hertz, strict=True):
        if velocity in model.plant.design.ignore:
            continue
        is_measured = position in model.states[:n] and M[model.states.index(position)].any()
        if position in pairs or not is_measured:
            raise invalid(("differences", velocity), f'"{position}" is not measured alone')
        v, q = model.states.index(velocity), model.states.index(position)
        M[v] = -math.expm1(-math.tau * corner * dt) / dt * M[q]
        motion[v, v], motion[q, v] = 1.0, dt
    for i in np.flatnonzero(K[..., :n].any(axis=(0, 1)) & ~M.any(axis=1)).tolist():
        raise invalid(
            ("K",),
            f'acts on "{model.states[i]}", which is not measured alone in every mode. If it comes '
            "from filtered differences, give the filter's `cutoff` in hertz. A gain on the "
            "measurements themselves is `D`, and any other controller is A, B, C and D",
        )
    B = np.zeros((gains, model.depth + 1, n, m))
    nominal = Nominal(np.array([motion] * gains), B, np.array([model.assumed_C(1)[0]] * gains))
    estimator = nominal.observer(nominal.A @ M)
    return replace(model, estimator=estimator), nominal.on_estimate(K, M, len(model.integrated))


def _state_space_loop(plant: Plant, law: StateSpace) -> Certificate:
    """Return the loop under ``ξ⁺ = A ξ + B y``, ``u = C ξ + D y``."""
    plant = plant if has_sensors(plant) else _measuring(plant, plant.states)
    ignored = np.isin(plant.states, plant.design.ignore)
    left_out = sensors_of(plant).C[:, :, ignored].any(axis=(0, 2))
    acts = law.B[:, left_out].any() or law.D[:, left_out].any()
    design = Design(ignore=() if acts else plant.design.ignore)
    model = loop_model(provable_model(replace(plant, design=design)).plant, 1)
    m, order = law.C.shape
    B = np.zeros((1, model.depth + 1, order, m))
    estimator = Estimator(law.A[None], law.B[None][..., model.used_outputs], B, False)
    K = np.hstack([law.D[:, model.used_outputs], law.C, np.zeros((m, m * model.depth))])
    # It acts on the readings as they come, so it puts back what the runtime takes off them.
    estimator, K = with_feedthrough(model, estimator, K[None], model.assumed_D[0])
    model = replace(model, estimator=estimator)
    return as_certificate(model, K, np.eye(len(model.states)))


def plain_lqr_loop(plant: Plant, mode: str | int | None) -> Certificate:
    """Return a model mode's LQR, or with None each mode's own, as ``linear_loop`` would.

    On a plant with sensors, each stands behind its Kalman filter.
    """
    if plant.design.cost is None or not plant.inputs:
        raise invalid(("lqr",), "an LQR needs a plant with B, and weights in design.cost")
    feedback = MODE_DEPENDENT if mode is None else ROBUST
    model = provable_model(replace(plant, design=replace(plant.design, feedback=feedback)))
    position = None
    names = nominal_names(model)
    if mode is not None:
        # A plant mode stands for itself at its longest delay, and a name wins over a position.
        longest = range(len(plant.delay) - 1, len(names), len(plant.delay))
        known = {str(i): k for i, k in enumerate(longest)}
        known |= dict(zip(plant.modes, longest, strict=True)) | {s: k for k, s in enumerate(names)}
        is_name = isinstance(mode, str)
        spelled = choice(str(mode), known if is_name else map(str, range(len(longest))), ("lqr",))
        position = known[spelled] if is_name else longest[int(spelled)]
    unit = balance(model.A, model.B)[0]
    lqrs: list[Any] = own_lqgs(model, unit) if has_sensors(plant) else own_lqrs(model, unit)
    loop = (_lqg_loop if has_sensors(plant) else lqr_loop)(model, lqrs, position)
    if loop is None:
        name = names[lqrs.index(None) if position is None else position]
        raise invalid(("lqr",), f'no LQR was found for mode "{name}", taken on its own')
    for k, ratio in too_slow_lqrs(model, unit).items():
        if position in (None, k):
            warnings.warn(
                f'the LQR of "{names[k]}" decays too slowly for a proof. This gain is the cheapest '
                f"that is fast enough, and it costs {ratio:.3g} times as much",
                stacklevel=3,
            )
    return loop


def _lqg_loop(
    model: Model, lqgs: Sequence[tuple[Estimator, Array] | None], mode: int | None
) -> Certificate | None:
    delays = len(model.plant.delay)
    wanted = lqgs[delays - 1 :: delays] if mode is None else [lqgs[mode]]
    chosen = [own for own in wanted if own is not None]
    if len(chosen) < len(wanted):
        return None
    A, L, B = (np.concatenate([getattr(each, name) for each, _ in chosen]) for name in "ALB")
    model = loop_model(model.plant, len(chosen), Estimator(A, L, B))
    return as_certificate(model, np.concatenate([K for _, K in chosen]), np.eye(len(model.states)))
