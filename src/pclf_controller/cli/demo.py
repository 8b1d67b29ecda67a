"""Design a controller for the cart-pole, run it in closed loop over ROS, and write a report."""

from __future__ import annotations

import argparse
from pathlib import Path

import yaml

from pclf_controller.analysis.quadratic_stability import common_quadratic
from pclf_controller.cli import common
from pclf_controller.common.arrays import as_count
from pclf_controller.common.errors import InputError
from pclf_controller.files.disk import read_text, write_text
from pclf_controller.files.shipped import DEMO, config_folder, example_plant
from pclf_controller.ros.spawn import ros_problem, run_closed_loop
from pclf_controller.simulation.figures import run_figures, run_summary
from pclf_controller.simulation.run import from_csv, to_csv
from pclf_controller.sources.plant_file import load_plant
from pclf_controller.summary.figures import figures
from pclf_controller.summary.overview import overview


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("-o", "--output", default="demo", metavar="FOLDER", help="default: demo")
    parser.add_argument("--steps", type=int, default=500, metavar="N", help="default: 500, or 10 s")


def run(args: argparse.Namespace) -> common.Outcome:
    """Run the demo. Exit 1 if the pole falls."""
    from pclf_controller.api import simulate, synthesize
    from pclf_controller.report import write_report

    steps = as_count(args.steps, ("--steps",), least=2)
    folder = Path(args.output)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made a folder: {error.strerror}") from None
    saved, log, page = (folder / f"{DEMO}.{end}" for end in ("controller.yaml", "csv", "html"))
    plant_file, parameters = example_plant(DEMO), config_folder() / f"{DEMO}.params.yaml"

    common.note("designing for a cart-pole that picks up a payload")
    plant = load_plant(plant_file)
    controller = synthesize(plant, progress=common.progress())
    controller.save(saved)

    problem = ros_problem()
    if problem is None:
        how = "as two ROS 2 nodes over DDS"
        common.note(f"running both ROS nodes, confined to this machine, for {steps * plant.dt:g} s")
        simulator = {"plant_file": plant_file, "steps": steps}
        timeout = 60 + 3 * steps * plant.dt
        result = from_csv(run_closed_loop(saved, parameters, simulator, timeout), plant)
    else:
        how = "without ROS"
        common.note(f"ROS 2 is not available here ({problem}), so the loop runs {how}")
        common.note('to run the ROS nodes, source ROS 2 or `pip install ".[ros]"`')
        scenario = yaml.safe_load(read_text(parameters))["/**/pclf_simulator"]["ros__parameters"]
        result = simulate(controller, steps, plant=plant, **scenario)
    write_text(log, to_csv(result))

    title = f"The nonlinear cart-pole with sensor noise, run {how}"
    write_report(controller, page, runs={title: result})
    certificate = controller._certificate
    upright = bool(abs(result.x[:, plant.states.index("theta")]).max() < 1)
    design = overview(certificate, str(saved), common_quadratic).rows
    outcome = run_summary(result, certificate)
    del design["worst edge"], outcome["worst step"]
    outcome["pole"] = "stayed up" if upright else "FELL"
    text = [common.table(f"{saved}: proved stable", design), common.table(title, outcome)]
    data = {**figures(certificate), "ros": problem is None, "upright": upright, "report": str(page)}
    data["run"] = run_figures(result, certificate)
    return common.Outcome(data, "\n".join([*text, f"Report: {page}"]), 0 if upright else 1)
