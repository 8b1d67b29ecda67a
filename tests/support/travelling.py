"""Plants that are told where to go, and an adversary for both their modes and their setpoints.

The plant is integrated here, from its continuous equations, with none of the product's code.
"""

import functools
import warnings

import numpy as np
import scipy.linalg

from pclf_controller import Plant, synthesize
from support.real_loops import keeps_to

DT = 0.02
RULES = {"light": {"hold": 3}, "heavy": {"hold": [2, 6]}}
FEATURES = {
    "plain": {},
    "encoders": {"measured": ["q"]},
    "integrator": {"integrate": ["q"]},
    "delay": {"delay": [0, 1]},
    "latency": {"timing": {"latency": [0.002, 0.025]}},
    "losses": {"timing": {"lost": 2}},
    "rules": {"switching": RULES, "feedback": "mode-dependent"},
    "rules, robust": {"switching": RULES},
    "blending": {"blending": True},
    "blending, scheduled": {"blending": True, "feedback": "mode-dependent"},
    "encoders, scheduled": {"measured": ["q"], "feedback": "mode-dependent"},
    "encoders, all": {"measured": ["q"], "integrate": ["q"], "delay": 1, "timing": {"lost": 1}},
}


def carriage(seed, **features):
    """A mass on a spring, which may be unstable. A payload leaves its equilibria as they are."""
    rng = np.random.default_rng(seed)
    mass, spring, friction = rng.uniform([0.5, -4, 0], [2, 8, 1])
    masses = mass, mass * rng.uniform(1.3, 2)
    design = {"track": ["q"], "cost": {"Q": [rng.uniform(20, 200), 1], "R": [1]}}
    design |= {name: features.pop(name) for name in ("feedback", "integrate") if name in features}
    return Plant(
        [[[0, 1], [-spring / m, -friction / m]] for m in masses],
        [[[0], [1 / m]] for m in masses],
        DT,
        time="continuous",
        states=["q", "v"],
        modes=["light", "heavy"],
        input_limits=[[-rng.uniform(4, 8), rng.uniform(4, 8)]],
        state_limits={"q": [-rng.uniform(0.5, 2), rng.uniform(0.5, 2)], "v": rng.uniform(0.5, 2)},
        design=design,
        **features,
    )


@functools.cache
def designed(name, seed):
    """Return a carriage with one of FEATURES, and its controller."""
    plant = carriage(seed, **FEATURES[name])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return plant, synthesize(plant, graph="auto:2")


class Robot:
    """The actuator obeys the newest command that has landed."""

    def __init__(self, plant, x, holding):
        self.plant, self.x, self.k = plant, np.array(x, dtype=float), 0
        self.sent = [(-np.inf, np.array(holding, dtype=float))]

    def message(self):
        names = self.plant.measured or self.plant.states
        return self.x[[self.plant.states.index(name) for name in names]]

    def send(self, command, samples):
        self.sent = [*self.sent[-8:], (self.k + samples, np.array(command))]

    def after(self, weights):
        """Return the next state, in this blend of the modes."""
        plant, x = self.plant, self.x
        n, m = plant.B.shape[1:]
        whole = np.zeros((n + m, n + m))
        whole[:n] = np.tensordot(weights, np.concatenate([plant.A, plant.B], axis=2), 1)
        times = sorted({self.k, self.k + 1, *(t for t, _ in self.sent if 0 < t - self.k < 1)})
        for start, end in zip(times, times[1:], strict=False):  # noqa: RUF007
            acting = next(u for t, u in reversed(self.sent) if t <= start + 1e-12)
            x = _flow(whole.tobytes(), n + m, (end - start) * plant.dt)[:n] @ [*x, *acting]
        return x

    def move(self, weights):
        self.x, self.k = self.after(weights), self.k + 1


@functools.lru_cache(maxsize=256)
def _flow(whole, side, seconds):
    return scipy.linalg.expm(np.frombuffer(whole).reshape(side, side) * seconds)


def strain(plant, x):
    """Return the largest share of the way to a state's limit."""
    each = plant.state_limits.items()
    return max(x[plant.states.index(name)] / end for name, ends in each for end in ends)


def harass(plant, law, robot, rng, steps, setpoints):
    """Yield each state and command, under `law(message, mode, setpoint)`.

    The mode is mostly the one that strains a state limit most. The setpoint is one of `setpoints`,
    and changes as the robot's speed peaks, which is when a reversal is hardest to take.
    """
    count, word, lost = len(plant.modes), [], 0
    setpoint, speeds = setpoints[0], [0.0, 0.0]
    for k in range(steps):
        options = [
            i for i in range(count) if keeps_to(rules_of(plant), [*word[-12:], plant.modes[i]])
        ]
        worst = max(options, key=lambda i: strain(plant, robot.after(np.eye(count)[i])))
        mode = worst if rng.random() < 0.8 else int(rng.choice(options))
        word.append(plant.modes[mode])
        weights = np.eye(count)[mode]
        if plant.blending and rng.random() < 0.5:
            mode = weights = rng.dirichlet(np.ones(count))
        speeds = [speeds[1], abs(robot.x[-1])]
        if rng.random() < (0.1 if speeds[1] < speeds[0] else 0.005):
            setpoint = setpoints[rng.integers(len(setpoints))]
        lost = lost + 1 if k and lost < plant.timing.lost and rng.random() < 0.6 else 0
        if not lost:
            command = law(robot.message(), mode, setpoint)
            latencies = np.divide(plant.timing.latency or (), plant.dt)
            robot.send(command, rng.choice(latencies if len(latencies) else plant.delay))
            yield robot.x, command
        robot.move(weights)


def rules_of(plant):
    return {name: rule.plain() for name, rule in (plant.switching or {}).items()}
