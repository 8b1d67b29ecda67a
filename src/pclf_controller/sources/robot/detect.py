"""Tell a plant file that names a robot description, without loading MuJoCo."""

from __future__ import annotations

from pathlib import Path

from pclf_controller.files.array_file import is_array_file
from pclf_controller.files.disk import FilePath
from pclf_controller.files.fields import opened
from pclf_controller.sources.plant_file import names_a_robot


def described_in(path: FilePath) -> str | None:
    """Return the description that a plant file names, as it is written there."""
    if is_array_file(path):
        return None
    with opened(Path(path)) as root:
        if not names_a_robot(root):
            return None
        block = root.mapping(["robot"], others=True)["robot"]
        return block.mapping(["file"], ["file"], others=True)["file"].text()
