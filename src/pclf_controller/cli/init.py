"""Write a commented plant file to start from."""

from __future__ import annotations

import argparse
import json
import math
import os
import re
from pathlib import Path

from pclf_controller.cli import common
from pclf_controller.common.errors import InputError
from pclf_controller.files.disk import read_text, write_text
from pclf_controller.files.shipped import DEMO, example_names, example_plant
from pclf_controller.sources.formulas.formula import Budget, evaluate
from pclf_controller.sources.plant_file import described_in, load_plant

_GUIDE = """
# The keys. Only the matrices are required, modes count from 0, and the feedback is u = K x.
#   time: discrete        x+ = A x + B u; or continuous, held for dt
#   dt: 0.01              the sample time in seconds
#   states: [x1, x2]      names, and likewise `inputs`
#   modes:                one entry for each way in which the robot can behave
#     - {name: one, A: [[1, 0.2], [0, 0.5]], B: [[1], [0]]}
#     - {name: two, A: "[1.1 .2; 0 -.5]", B: "[1; 0]"}
#   parameters: {g: 9.81, l: 0.5}             for formulas, such as A: "[0 1; g/l 0]"; also per mode
#   B: {file: run.mat, variable: B}           a matrix from a .mat, .npz or .csv file
#   blending: false       true if the robot can also be a mix of its modes
#   delay: 0              samples from state to command; [0, 1] if it jitters
#   timing: {latency: [0, 0.008], lost: 2}    in place of delay: seconds, and states in a row
#   switching:            a mode with no rule may do anything
#     one: {hold: 50, next: [two]}            lasts at least 50 samples; or [least, most]
#     two: {at_most: 2, in_any: 10}           takes at most 2 of any 10 samples
#   automaton: [[from, to, one], ...]         any other rule: the modes follow some path
#   measured: [x1]        the states that the robot sends; or C, a matrix
#   noise: {measured: 0.001, state: [0, 0.01]}    deviations: of sensors, and of pushes per step
#   input_limits: [10]    |u| <= 10; or [[low, high], ...]
#   state_limits: {x1: 2, x2: [-1, 3]}        the design and the region keep to them
#   state_trim: [1, 0]    the operating point; A and B act on the distance from it
#   input_trim: [4.9]     the input that holds the robot there; the limits include it
#   angle_states: [x1]    states whose error is wrapped into [-pi, pi]
#   design:
#     feedback: robust    or mode-dependent, if the robot publishes its mode
#     cost: {Q: [10, 1], R: [1]}    LQR weights; with no cost and no rate, the fastest decay
#     rate: 0.99          the decay per step to guarantee
#     integrate: [x1]     states that get integral action
#     track: [x1]         the states or outputs that a setpoint names
#     recover_from: [[0.5, 0]]      states from which every limit must be kept
#     ignore: [x2]        states that act on no other, and need no control
#     graph: auto         or auto:MAX_NODES, debruijn:L, tree:L, a graph file
#     max_condition: 1e9  lower means less overshoot in a design with no cost
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument(
        "example", nargs="?", default=DEMO, metavar="EXAMPLE", help=f"default: {DEMO}; see --list"
    )
    parser.add_argument(
        "-o", "--output", default="plant.yaml", metavar="FILE", help="default: plant.yaml"
    )
    parser.add_argument(
        "--from", dest="robot", metavar="ROBOT", help="start from this URDF, xacro or MJCF file"
    )
    parser.add_argument(
        "--arg", action="append", default=[], metavar="NAME:=VALUE", help="an argument for xacro"
    )
    parser.add_argument(
        "--pose",
        action="extend",
        nargs="+",
        default=[],
        metavar="JOINT=VALUE",
        help="positions to hold, in radians or metres, such as elbow=pi/2",
    )
    parser.add_argument(
        "--actuated",
        action="extend",
        nargs="+",
        metavar="JOINT",
        help="the driven joints; default: those that the description commands",
    )
    parser.add_argument("--list", action="store_true", help="list the examples")


def run(args: argparse.Namespace) -> common.Outcome:
    """Copy an example, and never over an existing file."""
    if args.list:
        names = example_names()
        rows = {name: _about(example_plant(name)) for name in names}
        return common.Outcome({"examples": names}, common.table("examples", rows))
    if os.path.isfile(args.output):
        raise InputError(f"{args.output}: already exists; name another file with -o")
    if args.arg and not args.robot:
        raise InputError("--arg: is for a xacro file; name it with --from")
    for flag in ("pose", "actuated"):
        if getattr(args, flag) and not args.robot:
            raise InputError(f"--{flag}: is for a robot description; name it with --from")
    write_text(args.output, _draft(args) if args.robot else _example(args.example))
    advice = f"edit it, then run: pclf synthesize {args.output} -o controller.yaml"
    return common.Outcome({"plant": args.output}, f"{args.output}: written; {advice}")


def _about(path: Path) -> str:
    robot = described_in(path)
    if robot:  # Listing it must not need MuJoCo.
        return f"described in {Path(robot).name}"
    return common.describe_plant(load_plant(path))


def _example(name: str) -> str:
    path = example_plant(name)
    robot = described_in(path)
    if robot:
        return read_text(path).replace(robot, json.dumps(str((path.parent / robot).resolve())), 1)
    return read_text(path) + _GUIDE


def _draft(args: argparse.Namespace) -> str:
    from pclf_controller.sources.drafts.first_draft import first_draft

    pairs = [re.split(":?=", text, maxsplit=1) for text in args.arg]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError("--arg: expected NAME:=VALUE")
    actuated = args.actuated and " ".join(args.actuated).replace(",", " ").split()
    positions = _positions(args.pose)
    try:
        return first_draft(Path(args.robot), Path(args.output), dict(pairs), positions, actuated)
    except InputError as error:
        message = str(error).removeprefix("robot.file: ")
        for flag in ("pose", "actuated"):
            if getattr(args, flag):
                message = re.sub(rf"^robot\.{flag}\b[^:]*", f"--{flag}", message)
        raise InputError(message) from None


def _positions(words: list[str]) -> dict[str, float]:
    """Return the values of ``JOINT=VALUE`` words, of which one word may hold several."""
    positions = {}
    for text in (part for word in words for part in re.split(r"[,\s]+(?=[^\s,=]+=)", word)):
        name, equals, formula = text.replace(":=", "=").rstrip(",").partition("=")
        if not equals:
            raise InputError(f'--pose: expected JOINT=VALUE, such as elbow=pi/2, found "{text}"')
        try:
            value = float(evaluate(formula, {}, Budget(), lone=True))
        except ValueError as error:
            raise InputError(f"--pose: {text}: {error}") from None
        if not math.isfinite(value):
            raise InputError(f"--pose: {text}: expected a finite number")
        positions[name.strip()] = value
    return positions
