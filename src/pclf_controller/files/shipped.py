"""Find the example files, wherever pip or colcon has put them."""

from __future__ import annotations

from pathlib import Path

from pclf_controller.common.errors import InputError, choice

DEMO = "cart_pole"


def config_folder() -> Path:
    """Return ``config/``: in a checkout, or under the prefix that the package is installed in."""
    for parent in Path(__file__).resolve().parents:
        for folder in (parent / "share" / "pclf_controller" / "config", parent / "config"):
            if (folder / "plants" / f"{DEMO}.yaml").is_file():
                return folder
    raise InputError("the shipped examples are missing; install pclf_controller again")


def example_names() -> list[str]:
    """Return the names of the shipped plants."""
    return sorted(path.stem for path in (config_folder() / "plants").glob("*.yaml"))


def example_plant(name: str) -> Path:
    """Return the path of a shipped plant file."""
    return config_folder() / "plants" / f"{choice(name, example_names(), ('example',))}.yaml"
