"""Write a commented plant file to start from."""

from __future__ import annotations

import argparse
import os

from pclf_controller.cli import common
from pclf_controller.core.errors import InputError
from pclf_controller.core.plant import describe
from pclf_controller.files.disk import read_text, write_text
from pclf_controller.files.plant_file import load_plant
from pclf_controller.files.shipped import DEMO, example_names, example_plant

_GUIDE = """
# Every key. Only `modes` is required, modes count from 0, and the feedback is u = K x.
#   time: discrete        x+ = A x + B u; or continuous, held for dt
#   dt: 0.01              the sample time in seconds
#   states: [x1, x2]      names, and likewise `inputs`
#   modes:                one entry for each way in which the robot can behave
#     - {name: one, A: [[1, 0.2], [0, 0.5]], B: [[1], [0]]}
#     - {name: two, A: "[1.1 .2; 0 -.5]", B: "[1; 0]"}
#   blending: false       true if the robot can also be a mix of its modes
#   delay: 0              samples from state to command; [0, 1] if it jitters
#   timing: {latency: [0, 0.008], lost: 2}    in place of delay: seconds, and states in a row
#   switching:            for mode-dependent feedback; a mode with no rule may do anything
#     one: {hold: 50, next: [two]}            lasts at least 50 samples; or [least, most]
#     two: {at_most: 2, in_any: 10}           takes at most 2 of any 10 samples
#   automaton: [[from, to, one], ...]         any other rule: the modes follow some path
#   input_limits: [10]    |u| <= 10; or [[low, high], ...]
#   state_trim: [1, 0]    the operating point; A and B act on the distance from it
#   input_trim: [4.9]     the input that holds the robot there; the limits include it
#   design:
#     feedback: robust    or mode-dependent, if the robot publishes its mode
#     cost: {Q: [10, 1], R: [1]}    LQR weights; with no cost and no rate, the fastest decay
#     rate: 0.99          the decay per step to guarantee
#     integrate: [x1]     states that get integral action
#     recover_from: [[0.5, 0]]      states from which no input may saturate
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
    parser.add_argument("--list", action="store_true", help="list the examples")


def run(args: argparse.Namespace) -> common.Outcome:
    """Copy an example, and never over an existing file."""
    if args.list:
        names = example_names()
        rows = {name: describe(load_plant(example_plant(name))) for name in names}
        return common.Outcome({"examples": names}, common.table("examples", rows))
    text = read_text(example_plant(args.example))
    if os.path.isfile(args.output):
        raise InputError(f"{args.output}: already exists; name another file with -o")
    write_text(args.output, text + _GUIDE)
    advice = f"edit it, then run: pclf synthesize {args.output} -o controller.yaml"
    return common.Outcome({"plant": args.output}, f"{args.output}: written; {advice}")
