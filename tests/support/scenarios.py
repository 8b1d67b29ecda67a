"""Simulator-in-the-loop scenarios. The launch tests and the plain node tests run the same ones."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import yaml

from pclf_controller import load_controller, load_plant
from pclf_controller.files.controller.reader import load_certificate
from pclf_controller.files.sequence_file import load_sequence
from pclf_controller.simulation.closed_loop import close_loop
from pclf_controller.simulation.run import from_csv
from pclf_controller.simulation.scenario import Scenario
from support import files

CART_POLE = files.PLANTS / "cart_pole.yaml"
PAYLOAD_CHANGES = {"switching": "periodic:loaded,empty:125", "noise": [0.001, 0.002, 0.001, 0.002]}


def equals_the_offline_run(case, run):
    certificate = load_certificate(case.controller)
    offline = close_loop(certificate, Scenario(**case.scenario), load_sequence, case.steps)
    for name in ("x", "u", "weights", "delay", "latency"):
        np.testing.assert_allclose(getattr(run, name), getattr(offline, name), rtol=1e-12)
    assert run.norm[-1] < run.norm[0] / 2


def stays_up(_case, run):
    assert np.abs(run.x[:, 2]).max() < 0.5 and np.abs(run.u).max() <= 20
    assert np.median(np.abs(run.x[-100:, 0])) < 0.1 < run.x[0, 0]
    assert np.count_nonzero(np.diff(run.mode)) >= 2


def falls(_case, run):
    assert np.abs(run.x[:, 2]).max() > np.pi / 2


@dataclass(frozen=True)
class Case:
    controller: object
    scenario: dict
    steps: int = 100
    check: Callable = equals_the_offline_run
    lockstep: bool = True
    plant: object = None
    settings: dict = field(default_factory=dict)

    def write_parameters(self, folder):
        """Write the parameter file for both nodes, and return its path."""
        simulator = {**self.scenario, "steps": self.steps, "log_file": str(folder / "run.csv")}
        controller = {"monitor_action": "ignore", **self.settings}
        nodes = {"/**/pclf_simulator": simulator, "/**/pclf_controller": controller}
        path = folder / "parameters.yaml"
        path.write_text(yaml.safe_dump({k: {"ros__parameters": v} for k, v in nodes.items()}))
        return path

    def verify(self, folder):
        plant = load_plant(self.plant) if self.plant else load_controller(self.controller).plant
        run = from_csv((folder / "run.csv").read_text(), plant)
        assert len(run.x) == self.steps
        self.check(self, run)


# No test may fail on a slow machine, so the real-time cases do without the watchdog.
REAL_TIME = {"lockstep": False, "plant": CART_POLE, "settings": {"state_timeout": 100}}
CASES = {
    "robust": Case(files.EXAMPLE4, {"seed": 3, "noise": 0.001, "drop": 0.05}),
    "mode_dependent": Case(files.MODE_DEPENDENT, {"switching": "adversarial"}),
    "jitter_and_integral": Case(files.MEMORY, {"switching": "random:5", "bias": 0.1}, 300),
    "trims": Case(files.TRIMMED, {"switching": "random:5", "seed": 1}, 200),
    "rules": Case(files.RULES, {"switching": "random"}),
    "timing": Case(files.TIMING, {"switching": "random", "drop": 0.3}),
    "blending": Case(files.HULL, {"switching": "blend:10"}),
    "cart_pole_stays_up": Case(files.CART_POLE, PAYLOAD_CHANGES, 400, stays_up, **REAL_TIME),
    "nominal_lqr_falls": Case(files.NOMINAL_LQR, PAYLOAD_CHANGES, 400, falls, **REAL_TIME),
}
