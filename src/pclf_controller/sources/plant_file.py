"""Read a plant from YAML or JSON, or hand it to the reader of array files."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from pclf_controller.common.errors import InputError, invalid
from pclf_controller.files.arrays.plant import is_array_file, read_array_plant
from pclf_controller.files.disk import FilePath
from pclf_controller.files.fields import Field, opened
from pclf_controller.plant.plant import Plant
from pclf_controller.proof.graph import is_family
from pclf_controller.sources.matrix_plant import read_matrix_plant
from pclf_controller.sources.other_formats import advice


def load_plant(path: FilePath) -> Plant:
    """Return the ``Plant`` in a file of YAML or JSON, numpy's ``.npz`` or MATLAB's ``.mat``.

    The keys, or the variables, have the names of ``Plant``'s arguments. In YAML each mode holds its
    own matrices, as in ``modes: [{name: light, A: [[1.2]], B: [[1]]}]``, or shares those beside
    ``modes``. A matrix may be a formula in ``parameters``, or ``{file: run.mat, variable: A}``. The
    command ``pclf init`` writes a commented example.

    Raises:
        InputError: The file cannot be read, or is malformed. The message names the line.
    """
    if is_array_file(path):
        plant = read_array_plant(path)
    else:
        try:
            with opened(path) as root:
                plant = _read(root, Path(path))
        except InputError:
            what_to_do = advice(Path(path))
            if what_to_do is None:
                raise
            raise InputError(f"{path}: {what_to_do}") from None
    if is_family(plant.design.graph):
        return plant
    beside = Path(path).parent / plant.design.graph
    return replace(plant, design=replace(plant.design, graph=str(beside)))


def with_its_files(path: FilePath | None) -> list[FilePath]:
    """Return a plant file, and the data files and the description that it names."""

    def named(value: object) -> Iterator[str]:
        if isinstance(value, dict) and isinstance(value.get("file"), str):
            yield value["file"]
        if isinstance(value, (dict, list)):
            for each in value.values() if isinstance(value, dict) else value:
                yield from named(each)

    if not path or is_array_file(path):
        return [path] if path else []
    with suppress(InputError), opened(path) as root:  # Whoever loads it will say what is wrong.
        return [path, *(Path(path).parent / name for name in named(root.plain()))]
    return [path]


def names_a_robot(root: Field) -> bool:
    """Whether a plant file takes its dynamics from a robot description."""
    return root.is_mapping and "robot" in root.mapping(["robot"], others=True)


def _read(root: Field, path: Path) -> Plant:
    if names_a_robot(root):
        from pclf_controller.sources.robot.robot_file import read_robot_plant

        return read_robot_plant(root, path)
    if root.is_mapping and {"format", "nodes"} <= set(root.node.value):
        raise invalid((), "this is a controller file, but a plant file is needed here")
    return read_matrix_plant(root, path)


def described_in(path: FilePath) -> str | None:
    """Return the description that a plant file names, as it is written there."""
    if is_array_file(path):
        return None
    with opened(Path(path)) as root:
        if not names_a_robot(root):
            return None
        block = root.mapping(["robot"], others=True)["robot"]
        return block.mapping(["file"], ["file"], others=True)["file"].text()
