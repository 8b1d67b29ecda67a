"""Say what a file is that holds no plant, and give the lines that would make it readable."""

from __future__ import annotations

import json
import os
import re
from contextlib import suppress
from pathlib import Path

from pclf_controller.core.errors import InputError
from pclf_controller.core.plant import DEFAULT_DT
from pclf_controller.files.array_file import plant_lines
from pclf_controller.files.disk import read_bytes
from pclf_controller.sources.data_file import TABLE_SUFFIXES
from pclf_controller.sources.formula import evaluate
from pclf_controller.sources.formula_tokens import Budget

_GLANCE = 20_000  # Bytes. Enough to tell a file's kind, and to quote a model from a script.
_PLANT_KEY = re.compile(r"""(?im)(^|[{,])[ \t]{0,80}["']?(modes|robot|parameters|A)["']? ?:""")
_ASSIGNMENT = re.compile(r"(?m)(?:^|;)[ \t]*([A-Za-z]\w*) *= *((?:\[[^\[\]]*\]|[^;\n\[])+)")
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
    suffix, name = path.suffix.lower(), json.dumps(path.name, ensure_ascii=False)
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
        return f"this is {kind}; save the plant like this, and give that file:\n    {save}"
    if suffix == ".m" or re.search(r"(?m)^[ \t]*A *= *\[", text):
        return _script(text, whole=len(data) < _GLANCE)
    if suffix in TABLE_SUFFIXES or re.fullmatch(r"[-+.,;\"\deE\s]+", text):
        name = name if suffix in TABLE_SUFFIXES else "A.csv"
        lines = plant_lines(f"{{file: {name}}}", "{file: B.csv}")
        return f"this is a table, which holds one matrix and not a whole plant; {lines}"
    return None


def _xml(text: str, path: Path) -> str:
    command = f"\n    pclf init --from {path}"
    if root := re.search(r"<(robot|mujoco)[\s>]", text):
        kind = "MJCF" if root[1] == "mujoco" else "xacro" if "xacro" in text else "URDF"
        return f"this is a robot description ({kind}), not a plant file; to write one:{command}"
    fix = "if it describes a robot, convert it to URDF, xacro or MJCF, and then run:"
    return f"this is XML, but a plant file is YAML or JSON; {fix}\n    pclf init --from robot.urdf"


def _script(text: str, *, whole: bool) -> str:
    save = (
        "this is a MATLAB script, which is never run; run it in MATLAB, then these lines, and give "
        "plant.mat:\n    time = 'continuous'; dt = 0.01;  % or 'discrete'; the sample time\n"
        "    save('plant.mat', 'A', 'B', 'dt', 'time', '-v7')"
    )
    code = re.sub(r"\.\.\..*\n", " ", re.sub(r"%.*", "", text))
    formulas, numbers = _definitions(code)
    if not whole or not {"A", "B"} <= formulas.keys():
        return save
    needed = ["A", "B"]
    for name in needed:
        used = dict.fromkeys(re.findall(r"\b[A-Za-z]\w*", formulas[name]))
        needed += [other for other in used if other in numbers and other not in needed]
    # Quoting the first assignment of a name that the script goes on to change would mislead.
    changes = [re.findall(rf"\b{name} *(?:\([^\n=]*\) *)?[-+*/]?=", code) for name in needed]
    if max(map(len, changes)) > 1:
        return save
    dt = numbers.get("dt", numbers.get("Ts", DEFAULT_DT))
    lines = plant_lines(json.dumps(formulas["A"]), json.dumps(formulas["B"]), dt)
    parameters = "".join(f"\n      {name}: {json.dumps(formulas[name])}" for name in needed[2:])
    return f"{save}\nor {lines}" + (f"\n    parameters:{parameters}" if parameters else "")


def _definitions(code: str) -> tuple[dict[str, str], dict[str, float]]:
    """Return the assignments that are formulas of ours, and the value of each number."""
    formulas: dict[str, str] = {}
    numbers: dict[str, float] = {}
    budget = Budget()
    for name, written in _ASSIGNMENT.findall(code):
        formula = " ".join(re.sub(r"[;\n][;\s]*", "; ", written.strip()).split())
        formula = formula.replace("[; ", "[").replace("; ]", "]")
        with suppress(ValueError):
            value = evaluate(formula, numbers, budget, lone=name not in ("A", "B"))
            formulas[name] = formula
            if name not in ("A", "B"):
                numbers[name] = value
    return formulas, numbers
