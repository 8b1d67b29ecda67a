"""Write a controller as C, or as a ros2_control plugin."""

from __future__ import annotations

import argparse
import hashlib
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pclf_controller.cli import common
from pclf_controller.common.errors import InputError
from pclf_controller.export.c_files import Origin, export_c
from pclf_controller.export.folder import write_folder
from pclf_controller.export.plugin import EDITABLE, check_folder, plugin_files
from pclf_controller.files.controller.reader import load_certificate
from pclf_controller.files.disk import read_bytes
from pclf_controller.plant.plant import Plant
from pclf_controller.runtime.settings import Settings

SETTINGS = (
    *("safe_command", "latch_faults", "state_trim", "input_trim", "angle_states", "saturation"),
    *("monitor_action", "monitor_noise", "monitor_disturbance", "monitor_window", "monitor_limit"),
    "start_outside",
)
"""The ROS node's parameters that mean something without a clock, each of which is a flag."""
_HELP = {
    "safe_command": "Sent on every fault. By default, the nearest to zero within the limits.",
    "latch_faults": "Hold the safe command after a fault until it is released.",
    "saturation": "Only clip is exported.",
    "monitor_action": "Whether a sustained violation, or a broken rule, stops the robot.",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("file", metavar="FILE", help="a controller file")
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="the folder to write")
    parser.add_argument("--name", default="pclf", help="of the files, and every C name's prefix")
    parser.add_argument(
        "--precision",
        choices=("double", "single"),
        default="double",
        help="single proves the rate again",
    )
    parser.add_argument(
        "--ros2-control", action="store_true", help="write a package with a controller plugin"
    )
    options = (option for option in Settings.table() if option.name in SETTINGS)
    common.add_options(parser, (replace(o, help=_HELP.get(o.name, o.help)) for o in options))


def run(args: argparse.Namespace) -> common.Outcome:
    """Check the proof, and write the files."""
    data = read_bytes(args.file)
    certificate = load_certificate(args.file)
    if read_bytes(args.file) != data:
        raise InputError(f"{args.file}: changed while it was being read; try again")
    origin = Origin(Path(args.file).name, hashlib.sha256(data).hexdigest())
    plant = certificate.model.plant
    name = args.name
    single = args.precision == "single"
    settings = _settings(common.given_options(args, Settings.table()), plant)
    exported = export_c(certificate, origin, name, settings, single=single)
    files = {f"{name}.h": exported.header, f"{name}.c": exported.source}
    if args.ros2_control:
        files = {f"src/{file}": text for file, text in files.items()}
        files |= plugin_files(exported, name)
        check_folder(Path(args.output), name, plant.dt)
    kept = write_folder(Path(args.output), files, EDITABLE)

    rate = exported.certificate.rate
    rows = {"files": ", ".join(file for file in files if file not in kept)}
    if kept:
        rows["kept as they were"] = ", ".join(kept)
    rows["rate"] = f"{rate} per step of {plant.dt:g} s, in {args.precision} precision"
    rows["rate"] += f", rounding included; the file's is {certificate.rate}" * single
    if exported.setpoint_range:
        rows["setpoints"] = f"{exported.setpoint_range}, as far as single precision is proved"
    rows["safe command"] = ", ".join(f"{value:g}" for value in settings.safe_command)
    rows["monitor"] = settings.monitor_action + "; faults latch" * settings.latch_faults
    if args.ros2_control and EDITABLE[0] not in kept:
        rows["next"] = f"name your interfaces in {EDITABLE[0]}, and run colcon build"
    result = {"rate": rate, "precision": args.precision, "files": list(files), "kept": kept}
    title = f"{args.output}: written, and proved stable"
    return common.Outcome(result | {"sha256": origin.digest}, common.table(title, rows))


def _settings(given: dict[str, Any], plant: Plant) -> Settings:
    if given.get("saturation") == "qp":
        raise InputError(
            "--saturation: qp is not exported, as it needs OSQP and a clock for its deadline. "
            "The C clips, which is the same within the proved region"
        )
    if "input_trim" in given:
        replace(plant, input_trim=given["input_trim"])  # It must lie inside the limits.
    if "safe_command" not in given:
        limits = plant.input_limits
        trim = given.get("input_trim", plant.input_trim)
        off = np.zeros(len(plant.inputs)) if limits is None else np.clip(0.0, *limits.T)
        if off.any() or (trim is not None and np.any(trim)):
            message = f"the safe command is {off.tolist()}, which would not hold the robot"
            warnings.warn(f"{message}; set --safe-command", stacklevel=2)
        given = {**given, "safe_command": off.tolist()}
    return Settings(**given)
