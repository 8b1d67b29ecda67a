"""The files of a ros2_control package around the exported C."""

from __future__ import annotations

import json
import re
import warnings
from pathlib import Path

from pclf_controller.common.errors import InputError, invalid
from pclf_controller.export.c_files import Exported, renamed
from pclf_controller.files.disk import read_text
from pclf_controller.plant.plant import sent_names

TEMPLATES = Path(__file__).parent / "ros2_control"
EDITABLE = ("config/controllers.yaml", "launch/robot.launch.py")
"""The user's to change, so a later export leaves them be."""

_PLACES = {
    "CMakeLists.txt": "CMakeLists.txt.in",
    "package.xml": "package.xml.in",  # Under its own name, colcon would take it for a package.
    "plugin.xml": "plugin.xml",
    "src/controller.cpp": "controller.cpp",
    "src/heard.hpp": "heard.hpp",
    "src/latest.hpp": "latest.hpp",
    "src/parameters.hpp": "parameters.hpp",
    "src/topics.hpp": "topics.hpp",
    EDITABLE[0]: "controllers.yaml",
    EDITABLE[1]: "robot.launch.py.in",
}
_SAME_PERIOD = 1e-3  # The plugin allows the same. A control loop's own clock is no better.


def plugin_files(exported: Exported, name: str) -> dict[str, str]:
    """Return the package's texts by path, but for the C's own two."""
    plant = exported.certificate.model.plant
    if name != name.lower():
        raise invalid(("--name",), f'"{name}" names a ROS package here, so write it in lower case')
    hertz = round(1 / plant.dt)
    if abs(hertz * plant.dt - 1) > _SAME_PERIOD:
        problem = f"ros2_control runs at whole hertz, but 1 / dt is {1 / plant.dt:.6g}"
        raise invalid(("dt",), f"{problem}; design for another dt")
    files = {
        path: renamed((TEMPLATES / template).read_text(encoding="utf-8"), name)
        for path, template in _PLACES.items()
    }
    values = {
        "RATE": str(hertz),
        "STATES": "\n".join(map(_interface, sent_names(plant))),
        # No guess is made here: an input may be an effort, or a servo's target.
        "COMMANDS": "\n".join(map(_interface, plant.inputs)),
        "SAFE": str(list(exported.settings.safe_command)),
        "ACTION": exported.settings.monitor_action,
        "LATCH": str(exported.settings.latch_faults).lower(),
    }
    files[EDITABLE[0]] = re.sub(r"@(\w+)@", lambda found: values[found[1]], files[EDITABLE[0]])
    return files


def check_folder(folder: Path, name: str, dt: float) -> None:
    """Refuse a folder that holds another package, and warn of a kept rate that no longer fits."""

    def text(file: str) -> str:
        return read_text(folder / file) if (folder / file).is_file() else ""

    found = re.search("<name>(.*)</name>", text("package.xml"))
    if found and found[1] != f"{name}_plugin":
        raise InputError(f"{folder}: holds the package {found[1]}; give another -o, or its --name")
    rates = re.findall(r"update_rate: *(\d+)", text(EDITABLE[0]))
    if rates and str(round(1 / dt)) not in rates:
        message = f"{EDITABLE[0]} is kept, but now needs update_rate: {1 / dt:.0f}"
        warnings.warn(message, stacklevel=2)


def _interface(name: str) -> str:
    """Return a line of YAML: the name, if it reads like an interface, and else a gap to fill."""
    quoted = json.dumps(name)
    is_interface = re.fullmatch(r"[\w./-]+/\w+", name, re.ASCII)
    return f"      - {quoted}" if is_interface else f'      - "JOINT/INTERFACE"  # For {quoted}.'
