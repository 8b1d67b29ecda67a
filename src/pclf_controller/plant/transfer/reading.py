"""Turn ``transfer_function`` into the keys that it stands for: the matrices, and a latency."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from pclf_controller.common.arrays import Array, as_array
from pclf_controller.common.errors import Key, choice, invalid, suggest
from pclf_controller.plant.matrices import nesting, shared_time_base
from pclf_controller.plant.timing import as_dt, as_seconds, as_timing, in_samples
from pclf_controller.plant.transfer.realisation import Ratio, realise

NAME = "transfer_function"
TRANSFER_KEYS = ("num", "den", "dead_time")
_MAX_ORDER = 30  # Long before this, the coefficients no longer decide the poles.
_BADLY_SCALED = "has coefficients too far apart in size; choose other units"


def is_transfer_function(system: Any) -> bool:
    """Whether this is one of python-control's or scipy's, or scipy's zeros, poles and gain."""
    is_ratio = hasattr(system, "den") or hasattr(system, "gain")
    return is_ratio and hasattr(system, "dt")


def expanded(given: Any, keys: dict[str, Any]) -> dict[str, Any]:
    """Return ``Plant``'s ``keys``, A, B and dt among them, with those that ``given`` stands for."""
    for name in (name for name in (*"ABCD", "measured") if keys.get(name) is not None):
        raise invalid((name,), f"comes from the {NAME}; give only one of the two")
    each = _one_per_mode(given, keys.get("modes"))
    keys = keys | _time_base(each, keys)
    ratios = []
    dead_times: list[float] = []
    for i, entry in enumerate(each):
        key: Key = (NAME,) if len(each) == 1 else ("modes", i, NAME)
        entries = _entries(entry, key)
        ratios.append(_ratio(entries, key, discrete=keys["time"] == "discrete"))
        order, first = (len(ratio.den) - 1 for ratio in (ratios[-1], ratios[0]))
        if order != first:
            problem = f"has order {order}, but the first mode's has {first}; all modes need the "
            raise invalid((*key, "den"), f"{problem}same states, so give the lower one a fast lag")
        late = entries.get("dead_time", 0)
        dead_times += as_seconds(late, keys["dt"], (*key, "dead_time"))
    with np.errstate(all="ignore"):
        A, B, C, D = realise(ratios)
    if not all(np.isfinite(part).all() for part in (A, B, D)):
        raise invalid((NAME,), _BADLY_SCALED)
    keys |= {"A": A, "B": B, "C": C, "D": D, "outputs": keys.get("outputs") or ("y",)}
    return with_dead_time(keys, (min(dead_times), max(dead_times)), (NAME, "dead_time"))


def with_dead_time(keys: dict[str, Any], seconds: Any, key: Key) -> dict[str, Any]:
    """Return the keys with a dead time added to the latency; or, if discrete, to the delay."""
    dt = as_dt(keys["dt"], keys["time"])
    least, most = as_seconds(seconds, dt, key)
    if not most:
        return keys
    delays = as_array(keys.get("delay", 0), ("delay",)).ravel()
    if keys["time"] == "discrete":
        first, last = in_samples(least, dt), in_samples(most, dt)
        if first % 1 or last % 1:
            problem = f"must be whole samples of {dt:g} s, as a discrete plant says nothing of the "
            raise invalid(key, f"{problem}times between; give the plant in continuous time")
        return keys | {"delay": delays[:, None] + np.arange(first, last + 1)}
    if delays.any():
        raise invalid(("delay",), "does not add to a dead time; give it as timing.latency")
    timing = as_timing(keys.get("timing"), dt, (0,))
    latency = np.add(timing.latency or 0.0, (least, most))
    return keys | {"timing": {"latency": latency, "lost": timing.lost}}


def _one_per_mode(given: Any, modes: Any) -> list[Any]:
    """Accept one function, a list of them, or one whose entries have a row for each named mode."""
    count = 1 if modes is None or isinstance(modes, str) else len(modes)
    if isinstance(given, (list, tuple)) and given:
        return list(given) * (count if len(given) == 1 else 1)
    if not isinstance(given, Mapping):
        return [given] * count
    tables = {
        name: rows for name, rows in given.items() if nesting(rows) > 1 and len(rows) == count
    }
    return [{**given, **{name: rows[i] for name, rows in tables.items()}} for i in range(count)]


def _time_base(each: list[Any], keys: dict[str, Any]) -> dict[str, Any]:
    """Return ``time`` and ``dt``. Objects bring their own."""
    time = keys.get("time") and choice(keys["time"], ("discrete", "continuous"), ("time",))
    dt = keys["dt"]
    objects = list(filter(is_transfer_function, each))
    if objects:
        own, dt = shared_time_base(objects, dt, (NAME,))
        if time and time != own:
            raise invalid(("time",), f"is {time}, but the {NAME} is {own}")
        time = own
    if not time:
        message = f"the {NAME} is read as one in s; set `time` to continuous, or to discrete for z"
        warnings.warn(message, stacklevel=4)
        time = "continuous"
    return {"time": time, "dt": as_dt(dt, time)}


def _entries(entry: Any, key: Key) -> Mapping[str, Any]:
    if is_transfer_function(entry):
        system = entry.to_tf() if hasattr(entry, "gain") else entry
        is_nested = hasattr(system, "ninputs")
        if (system.ninputs * system.noutputs if is_nested else np.ndim(system.num)) > 1:
            raise invalid(key, "has several inputs or outputs; give such a plant in state space")
        return {"num": system.num, "den": system.den}
    if not isinstance(entry, Mapping):
        raise invalid(key, "expected entries such as {num: [1, 3], den: [4, 5, 1]}")
    for name in (name for name in entry if name not in TRANSFER_KEYS):
        raise invalid((*key, name), f"unknown key; {suggest(str(name), TRANSFER_KEYS)}")
    for name in (name for name in ("num", "den") if name not in entry):
        raise invalid(key, f'the key "{name}" is missing; add it')
    return entry


def _ratio(entries: Mapping[str, Any], key: Key, *, discrete: bool) -> Ratio:
    num, den = (_coefficients(entries[name], (*key, name)) for name in ("num", "den"))
    if not len(den):
        raise invalid((*key, "den"), "is zero")
    if len(num) > len(den):
        orders = f"num has order {len(num) - 1} and den only {len(den) - 1}"
        fix = "the output would come before the input" if discrete else "add the lags that it has"
        raise invalid(key, f"is improper, as {orders}; {fix}")
    if len(den) == 1:
        raise invalid((*key, "den"), "has no pole, so the plant has no state; add its lag")
    if len(den) - 1 > _MAX_ORDER:
        raise invalid((*key, "den"), f"has an order over {_MAX_ORDER}; give it in state space")
    try:
        with np.errstate(all="raise", under="ignore"):
            ratio = Ratio.of(num, den, discrete=discrete)
            root = ratio.unstable_cancellation()
    except ArithmeticError:
        raise invalid(key, _BADLY_SCALED) from None
    if root is not None:
        place = f"{root:.4g}" if abs(root.imag) > 1e-4 * abs(root) else f"{root.real + 0:.4g}"
        raise invalid(
            key,
            f"has a pole at {'z' if discrete else 's'} = {place} that does not decay, and a zero "
            "that cancels it, so no controller can move it. If the plant has no such pole, divide "
            "the factor out of num and den",
        )
    return ratio


def _coefficients(value: Any, key: Key) -> Array:
    """Return a polynomial's coefficients, from the highest power that it has."""
    array = as_array(value, key)
    if not array.size or array.size != np.atleast_1d(array).shape[-1]:
        raise invalid(key, "expected one row of coefficients, with the highest power first")
    return np.asarray(np.trim_zeros(array.ravel(), "f"))
