"""Design for the cart-pole, have it balance and then travel over ROS, and write reports."""

from __future__ import annotations

import argparse
from pathlib import Path

import yaml

from pclf_controller.analysis.quadratic_stability import common_quadratic
from pclf_controller.cli import common
from pclf_controller.common.arrays import as_count
from pclf_controller.common.errors import InputError
from pclf_controller.controller import Controller, load_controller
from pclf_controller.files.disk import read_text, write_text
from pclf_controller.files.shipped import DEMO, config_folder, example_plant
from pclf_controller.ros.spawn import ros_problem, run_closed_loop
from pclf_controller.simulation.figures import run_figures, run_summary
from pclf_controller.simulation.run import from_csv, to_csv
from pclf_controller.sources.plant_file import load_plant
from pclf_controller.summary.figures import figures
from pclf_controller.summary.overview import overview

_TRAVEL = "cart_pole_travel"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("-o", "--output", default="demo", metavar="FOLDER", help="default: demo")
    text = "default: 500, or 10 s. The journey gets twice as many"
    parser.add_argument("--steps", type=int, default=500, metavar="N", help=text)


def run(args: argparse.Namespace) -> common.Outcome:
    """Run the demo. Exit 1 if the pole falls."""
    from pclf_controller.api import synthesize

    steps = as_count(args.steps, ("--steps",), least=2)
    folder = Path(args.output)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made a folder: {error.strerror}") from None

    common.note("designing for a cart-pole that picks up a payload")
    controller = synthesize(load_plant(example_plant(DEMO)), progress=common.progress())
    problem = ros_problem()
    if problem is not None:
        common.note(f"ROS 2 is not available here ({problem}), so the loop runs without ROS")
        common.note('to run the ROS nodes, source ROS 2 or `pip install ".[ros]"`')
    ros = problem is None
    balance = _show(DEMO, "with sensor noise", controller, folder, steps, ros=ros)
    traveller = load_controller(config_folder() / f"{_TRAVEL}.controller.yaml")
    travel = _show(_TRAVEL, "sent to a setpoint", traveller, folder, 2 * steps, ros=ros)

    saved = folder / f"{DEMO}.controller.yaml"
    design = overview(controller._certificate, str(saved), common_quadratic).rows
    del design["worst edge"]
    text = [common.table(f"{saved}: proved stable", design), balance.text, travel.text]
    data = {**figures(controller._certificate), "ros": ros, **balance.data, "travel": travel.data}
    return common.Outcome(data, "\n".join(text), max(balance.exit_code, travel.exit_code))


def _show(
    name: str, task: str, controller: Controller, folder: Path, steps: int, *, ros: bool
) -> common.Outcome:
    """Run a shipped example's scenario, and write its controller, its log and its report."""
    from pclf_controller.api import simulate
    from pclf_controller.report import write_report

    saved, log, page = (folder / f"{name}.{end}" for end in ("controller.yaml", "csv", "html"))
    plant_file, parameters = example_plant(name), config_folder() / f"{name}.params.yaml"
    plant = load_plant(plant_file)
    controller.save(saved)
    if ros:
        seconds = steps * plant.dt
        common.note(f"{name}: running both ROS nodes, confined to this machine, for {seconds:g} s")
        simulator = {"plant_file": plant_file, "steps": steps}
        result = from_csv(run_closed_loop(saved, parameters, simulator, 60 + 3 * seconds), plant)
    else:
        scenario = yaml.safe_load(read_text(parameters))["/**/pclf_simulator"]["ros__parameters"]
        result = simulate(controller, steps, plant=plant, **scenario)
    write_text(log, to_csv(result))

    how = "as two ROS 2 nodes over DDS" if ros else "without ROS"
    title = f"The nonlinear cart-pole {task}, run {how}"
    write_report(controller, page, runs={title: result})
    upright = bool(abs(result.x[:, plant.states.index("theta")]).max() < 1)
    rows = run_summary(result, controller._certificate)
    rows.pop("worst step", None)
    rows["pole"] = "stayed up" if upright else "FELL"
    data = {"upright": upright, "report": str(page)}
    data["run"] = run_figures(result, controller._certificate)
    return common.Outcome(data, f"{common.table(title, rows)}\nReport: {page}", int(not upright))
