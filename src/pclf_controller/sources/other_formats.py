"""Say what a file is that holds no plant, and give the lines that would make it readable."""

from __future__ import annotations

import json
import os
import re
from contextlib import suppress
from pathlib import Path

from pclf_controller.common.errors import InputError
from pclf_controller.files.arrays.plant import plant_lines
from pclf_controller.files.arrays.stored import OUTPUT_NAMES
from pclf_controller.files.disk import read_bytes
from pclf_controller.plant.timing import DEFAULT_DT
from pclf_controller.sources.data_file import TABLE_SUFFIXES
from pclf_controller.sources.formulas.formula import Budget, evaluate

_GLANCE = 20_000  # Bytes. Enough to tell a file's kind, and to quote a model from a script.
_PLANT_KEY = re.compile(
    r"""(?im)(^|[{,])[ \t]{0,80}["']?(modes|robot|parameters|transfer_function|A)["']? ?:"""
)
_ASSIGNMENT = re.compile(r"(?m)(?:^|;)[ \t]*([A-Za-z]\w*) *= *((?:\[[^\[\]]*\]|[^;\n\[])+)")
_DELAY = re.compile(r"(?i)\b(input|output|io|internal)delay\b")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods", ".numbers")


def advice(path: Path) -> str | None:
    """Return what to do about a file of another kind, or None if it may be a faulty plant file."""
    try:
        data = read_bytes(path)[:_GLANCE] if os.path.isfile(path) else b""
    except InputError:
        return None
    # The signs that matter here are ASCII, whichever the encoding.
    text = data.replace(b"\0", b"").decode("ascii", "ignore").strip()
    text = re.sub(r"\r\n?", "\n", text)
    suffix = path.suffix.lower()
    name = json.dumps(path.name, ensure_ascii=False)
    if text.startswith("<") and not text.startswith("<<"):
        return _xml(text, path)
    if not text or (_PLANT_KEY.search(text) and suffix not in (".m", ".py")):
        return None
    if suffix in _WORKBOOKS:
        lines = plant_lines("{file: A.csv}", "{file: B.csv}")
        return f"this is a workbook, not a plant file; save each matrix as CSV, and {lines}"
    if suffix in (".py", ".npy"):
        kind = "a Python script, which is never run" if suffix == ".py" else "one numpy array"
        save = 'np.savez("plant.npz", A=A, B=B, dt=0.01, time="continuous")'
        more = 'with sensors, add C=C, D=D, outputs=["y1", ...]; with a delay, latency=SECONDS'
        return f"this is {kind}; save the plant like this ({more}), and give that file:\n    {save}"
    if suffix == ".m" or re.search(r"(?m)^[ \t]*A *= *\[", text):
        return _script(text, whole=len(data) < _GLANCE)
    if suffix in TABLE_SUFFIXES or re.fullmatch(r"[-+.,;\"\deE\s]+", text):
        name = name if suffix in TABLE_SUFFIXES else "A.csv"
        lines = plant_lines(f"{{file: {name}}}", "{file: B.csv}")
        return f"this is a table, which holds one matrix and not a whole plant; {lines}"
    return None


def _xml(text: str, path: Path) -> str:
    command = f"\n    pclf init --from {path}"
    root = re.search(r"<(robot|mujoco)[\s>]", text)
    if root:
        kind = "MJCF" if root[1] == "mujoco" else "xacro" if "xacro" in text else "URDF"
        return f"this is a robot description ({kind}), not a plant file; to write one:{command}"
    fix = "if it describes a robot, convert it to URDF, xacro or MJCF, and then run:"
    return f"this is XML, but a plant file is YAML or JSON; {fix}\n    pclf init --from robot.urdf"


def _script(text: str, *, whole: bool) -> str:
    code = re.sub(r"\.\.\..*\n", " ", re.sub(r"%.*", "", text))
    save = _how_to_save(code)
    formulas, numbers = _definitions(code)
    if not whole or not {"A", "B"} <= formulas.keys() or _DELAY.search(code):
        return save
    matrices = ["A", "B", *_output_matrices(code)]
    if not set(matrices) <= formulas.keys():
        return save
    needed = matrices.copy()
    for name in needed:
        used = dict.fromkeys(re.findall(r"\b[A-Za-z]\w*", formulas[name]))
        needed += [other for other in used if other in numbers and other not in needed]
    # Quoting the first assignment of a name that the script goes on to change would mislead.
    changes = [re.findall(rf"\b{name} *(?:\([^\n=]*\) *)?[-+*/]?=", code) for name in needed]
    if max(map(len, changes)) > 1:
        return save
    dt = numbers.get("dt", numbers.get("Ts", DEFAULT_DT))
    lines = plant_lines(json.dumps(formulas["A"]), json.dumps(formulas["B"]), dt)
    for name in matrices[2:]:
        note = "  # leave out if the robot sends its whole state"
        lines += f"\n    {name}: {json.dumps(formulas[name])}{note}"
    used_numbers = needed[len(matrices) :]
    parameters = "".join(f"\n      {name}: {json.dumps(formulas[name])}" for name in used_numbers)
    return f"{save}\nor {lines}" + (f"\n    parameters:{parameters}" if parameters else "")


def _output_matrices(code: str) -> list[str]:
    """Return which of ``C`` and ``D`` a script sets for ``y = C x + D u``."""
    if not re.search(r"\bC *= *(\[|eye)", code):  # A lone number is more often a capacitance.
        return []
    return ["C", "D"] if re.search(r"\bD *=", code) else ["C"]


def _how_to_save(code: str) -> str:
    lines = ["time = 'continuous'; dt = 0.01;  % or 'discrete'; the sample time"]
    names = ["A", "B", *_output_matrices(code)]
    if "C" in names:
        lines.append(OUTPUT_NAMES)
        names.append("outputs")
    if _DELAY.search(code):
        note = "% its delay; for a discrete model, save `delay` in samples"
        lines.append(f"latency = SECONDS;  {note}")
        names.append("latency")
    quoted = ", ".join(f"'{name}'" for name in (*names, "dt", "time", "-v7"))
    return (
        "this is a MATLAB script, which is never run; run it in MATLAB, then these lines, and give "
        "plant.mat:\n    " + "\n    ".join([*lines, f"save('plant.mat', {quoted})"])
    )


def _definitions(code: str) -> tuple[dict[str, str], dict[str, float]]:
    """Return the assignments that are formulas of ours, and the value of each number."""
    formulas: dict[str, str] = {}
    numbers: dict[str, float] = {}
    budget = Budget()
    matrices = ["A", "B", *_output_matrices(code)]
    for name, written in _ASSIGNMENT.findall(code):
        formula = " ".join(re.sub(r"[;\n][;\s]*", "; ", written.strip()).split())
        formula = formula.replace("[; ", "[").replace("; ]", "]")
        is_matrix = name in matrices
        with suppress(ValueError):
            value = evaluate(formula, numbers, budget, lone=not is_matrix)
            formulas[name] = formula
            if not is_matrix:
                numbers[name] = value
    return formulas, numbers
