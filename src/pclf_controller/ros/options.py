"""The parameters that wire the two nodes up. The others are ``Settings`` and ``Scenario``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pclf_controller.common.options import Options, option
from pclf_controller.runtime.settings import Settings
from pclf_controller.simulation.scenario import Scenario

_MODE_SOURCE = "Whether the mode travels on its own topic, or after the state in the state message."


@dataclass(frozen=True)
class ControllerOptions(Options):
    """The controller node's files and message types."""

    controller_file: str = option("", "The controller file. Setting it at run time swaps it in.")
    fallback_file: str = option("", "A robust controller file to run while the mode is unknown.")
    autostart: bool = option(True, "Configure and activate at start-up.", fixed=True)
    state_type: str = option(
        "array", "The state message: `array`, `joint_state`, `odometry` or `imu`.", fixed=True
    )
    sources: Sequence[str] = option(
        (), "Further state topics, as `TOPIC:TYPE`.", strings=True, fixed=True
    )
    state_fields: Sequence[str] = option(
        (),
        "Where each state, or measurement, is in the message. By default, its name.",
        strings=True,
    )
    command_type: str = option(
        "array", "The command message: `array`, `float64`, `twist` or `twist_stamped`.", fixed=True
    )
    command_fields: Sequence[str] = option(
        (), "Where each input goes in the message. By default, the inputs' names.", strings=True
    )
    frame_id: str = option("base_link", "The frame of a stamped command.")
    mode_source: str = option("topic", _MODE_SOURCE, choices=("topic", "state"))
    check_stamps: bool = option(True, "Count a stamped state's age from its stamp.")


@dataclass(frozen=True)
class SimulatorOptions(Options):
    """The simulator node's files and pacing."""

    controller_file: str = option("", "The controller file, whose plant is simulated.")
    plant_file: str = option("", "A plant file to simulate in place of the controller's own plant.")
    state_type: str = option(
        "auto",
        "The state message. `auto` is `joint_state` for a described robot.",
        choices=("auto", "array", "joint_state"),
    )
    lockstep: bool = option(False, "Step once per command, and not by the clock.")
    wait_for_controller: bool = option(False, "Start only once a controller is connected.")
    steps: int = option(0, "Exit after this many steps. 0 means never.")
    exit_when_done: bool = option(True, "If false, run on after `steps`, unlogged, until a signal.")
    log_file: str = option("", "Where to write the run as CSV at the end. It needs `steps`.")
    mode_source: str = option("topic", _MODE_SOURCE, choices=("topic", "state"))
    publish_clock: bool = option(False, "Publish the simulated time on `/clock`.")


TABLES: dict[str, tuple[type[Options], ...]] = {
    "pclf_controller": (ControllerOptions, Settings),
    "pclf_simulator": (SimulatorOptions, Scenario),
}
"""All of each node's parameters."""
