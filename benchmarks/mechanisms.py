"""Seeded mechanisms of two to four states, with the features that real loops combine."""

from __future__ import annotations

from typing import Any

import numpy as np

from pclf_controller import Plant

FEATURES = ("rules", "latency", "losses", "sensors", "integrators", "limits")
Mode = tuple[Any, Any]  # A continuous A and B.


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _second_order(masses: Any, stiffness: Any, damping: Any, forces: Any) -> Mode:
    """Return ``M q̈ + D q̇ + S q = F u``, with a diagonal ``M``, in the states ``[q; q̇]``."""
    count = len(masses)
    per_mass = 1 / np.array(masses)[:, None]
    accelerations = -per_mass * np.hstack([np.atleast_2d(stiffness), np.atleast_2d(damping)])
    A = np.vstack([np.eye(count, 2 * count, count), accelerations])
    B = per_mass * np.atleast_2d(forces)
    return A, np.vstack([np.zeros_like(B), B])


def _mass(rng: np.random.Generator, loads: Any) -> list[Mode]:
    """A mass with friction: free, or on a spring."""
    mass = _between(rng, 0.2, 5)
    spring = rng.choice([0, _between(rng, 10, 500)])
    friction = _between(rng, 0.1, 3)
    return [_second_order([mass * load], spring, friction, 1) for load in loads]


def _pendulum(rng: np.random.Generator, loads: Any) -> list[Mode]:
    """An inverted pendulum with a motor at its pivot."""
    mass = _between(rng, 0.2, 2)
    length = _between(rng, 0.2, 1)
    return [
        _second_order([mass * load * length**2], -9.81 * mass * load * length, 0.02, 1)
        for load in loads
    ]


def _motor(rng: np.random.Generator, loads: Any) -> list[Mode]:
    """A DC motor: angle, speed and current, driven by its voltage."""
    torque = _between(rng, 100, 800)
    back_emf = _between(rng, 10, 40)
    resistance = _between(rng, 100, 800)
    B = np.array([[0], [0], [_between(rng, 100, 400)]])
    return [
        (np.array([[0, 1, 0], [0, -0.2, torque / load], [0, -back_emf, -resistance]]), B)
        for load in loads
    ]


def _two_masses(rng: np.random.Generator, loads: Any) -> list[Mode]:
    """A driven mass and a loaded one on a spring: a flexible shaft, or a chain tied to a wall."""
    driven = _between(rng, 0.003, 2)
    carried = driven * _between(rng, 1, 4)
    spring = driven * _between(rng, 100, 8000)
    coupling = np.array([[1, -1], [-1, 1]])
    stiffness = spring * (coupling + np.diag([rng.integers(2), 0]))
    damping = spring * _between(rng, 5e-4, 3e-3) * coupling + np.diag([0.5 * driven, 0])
    return [
        _second_order([driven, carried * load], stiffness, damping, [[1], [0]]) for load in loads
    ]


def _two_joints(rng: np.random.Generator, loads: Any) -> list[Mode]:
    """Two driven joints on a common belt, of which the second carries the load against gravity."""
    first = _between(rng, 0.1, 2)
    second = _between(rng, 0.05, 1)
    belt = _between(rng, 1, 20) * np.array([[1, -1], [-1, 1]])
    gravity = np.diag([0, rng.uniform(-20, 20) * second])
    return [
        _second_order([first, second * load], belt + gravity * load, 0.1 * np.eye(2), np.eye(2))
        for load in loads
    ]


KINDS = (_mass, _pendulum, _motor, _two_masses, _two_joints)


def _rules(rng: np.random.Generator, names: list[str]) -> dict[str, Any]:
    """Return one of: a dwell time, a cycle with bounded stays, a share, or an automaton."""
    first, second = names[:2]
    dwell = int(rng.integers(2, 9))
    cycle = {first: {"hold": [2, 4], "next": [second]}, second: {"hold": [1, 3]}}
    edges = [["s", "t", first], ["t", "s", first], ["t", "s", second]]
    edges += [["t", "t", name] for name in names[2:]]
    options = [
        {"switching": {name: {"hold": dwell} for name in names}},
        {"switching": cycle},
        {"switching": {second: {"at_most": 1, "in_any": 3}}},
        {"automaton": edges},
    ]
    return options[rng.integers(len(options))]


def features(seed: int) -> set[str]:
    """Return the two to four of ``FEATURES`` that this seed's mechanism has."""
    rng = np.random.default_rng([seed, 0])
    return set(rng.choice(FEATURES, rng.integers(2, 5), replace=False).tolist())


def mechanism(seed: int) -> Plant:
    """Return a continuous plant with a cost, stated noise, and one to three payloads as modes.

    Positions are named ``q0``, ``q1``, … and come first. Input ``j`` drives position ``j``.
    """
    rng = np.random.default_rng([seed, 1])
    has = features(seed)
    kind = KINDS[seed % len(KINDS)]
    names = list("abc"[: rng.integers(2 if "rules" in has else 1, 4)])
    loads = np.linspace(1, rng.uniform(1.2, 2.5), len(names))
    A, B = map(np.array, zip(*kind(rng, loads), strict=True))
    _, n, m = B.shape
    positions = [f"q{i}" for i in range(n // 2)]
    others = [f"v{i}" for i in range(n - len(positions))]
    dt = float(rng.choice([0.0005, 0.002, 0.005, 0.01], p=[0.1, 0.3, 0.3, 0.3]))

    # Bryson's rule: an error of 0.1 is worth the input that moves the load so far in about 0.2 s.
    acceleration = np.abs(B[0]).max(axis=0)
    if kind is _motor:
        acceleration = acceleration * A[0, 1, 2] / -A[0, 2, 2]
    effort = _between(rng, 2, 20) / acceleration
    Q = [100.0] * len(positions) + [float(rng.choice([0.01, 1.0]))] * len(others)
    feedback = str(rng.choice(["robust", "mode-dependent"]))
    design: dict[str, Any] = {"feedback": feedback, "cost": {"Q": Q, "R": effort**-2}}

    encoder = float(rng.choice([1e-4, 5e-4]))
    noise: dict[str, Any] = {"measured": [encoder] * len(positions) + [20 * encoder] * len(others)}
    if rng.integers(2):
        noise["state"] = [0.0] * len(positions) + [_between(rng, 0.02, 1) * dt] * len(others)
    keys: dict[str, Any] = {"timing": {}}
    if "rules" in has:
        keys |= _rules(rng, names)
    if "latency" in has:
        least = rng.uniform(0, 0.3)
        keys["timing"]["latency"] = [least * dt, rng.uniform(0.5, 1.8) * dt]
    if "losses" in has:
        keys["timing"]["lost"] = int(rng.integers(1, 3))
    if "sensors" in has:
        keys["measured"] = positions[: rng.integers(m, len(positions) + 1)]
        noise["measured"] = encoder
    if "integrators" in has:
        design["integrate"] = positions[:m]
    if "limits" in has:
        keys["input_limits"] = (effort * rng.uniform(3, 20)).tolist()
    return Plant(
        A,
        B,
        dt,
        time="continuous",
        name=f"{kind.__name__.strip('_')} {seed}",
        states=positions + others,
        modes=names,
        noise=noise,
        design=design,
        **keys,
    )
