import ast
import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from xml.etree import ElementTree

import pytest

import pclf_controller
from support.files import EXAMPLE4, PLANTS, ROOT
from support.optional import ROS

SOURCE = ROOT / "src" / "pclf_controller"
PROVED = {"common", "plant", "model", "proof"}
RUNNING = PROVED | {"files", "sources", "runtime", "simulation"}
OFFLINE = RUNNING | {"linear", "evaluation", "summary", "synthesis", "analysis", "controller"}
OFFLINE |= {"attraction"}
MAY_IMPORT = {
    "common": set(),
    "plant": {"common"},
    "model": {"common", "plant"},
    "proof": {"common", "plant", "model"},
    "linear": PROVED,
    "evaluation": PROVED | {"linear"},
    "files": PROVED | {"linear", "yaml", "scipy"},
    "sources": PROVED | {"files", "mujoco", "xacro", "scipy"},
    "runtime": PROVED | {"evaluation", "osqp", "scipy"},
    "simulation": PROVED | {"runtime"},
    "summary": PROVED | {"linear", "evaluation", "runtime"},
    "synthesis": PROVED
    | {"linear", "evaluation", "summary", "scipy", "clarabel", "cvxpy", "threadpoolctl"},
    "analysis": PROVED | {"linear", "evaluation", "synthesis", "scipy"},
    "attraction": PROVED | {"evaluation", "runtime", "simulation", "summary", "synthesis"},
    "ros": RUNNING | ROS,
    "export": PROVED | {"files", "runtime", "summary"},
    "controller": PROVED | {"files", "runtime"},
    "api": OFFLINE,
    "bisection": OFFLINE | {"api"},
    "report": RUNNING | {"summary", "analysis", "controller", "matplotlib"},
    "cli": OFFLINE | {"api", "report", "ros", "export", "yaml"},
    "__init__": {"common", "plant", "sources", "controller", "api", "bisection"},
    "__main__": {"cli"},
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    "layer",
    sorted(
        {path.stem for path in SOURCE.glob("[a-z]*") if path.suffix != ".typed"}
        | {"__init__", "__main__"}
    ),
)
def test_imports_go_one_way(layer):
    paths = [*SOURCE.glob(f"{layer}.py"), *SOURCE.glob(f"{layer}/**/*.py")]
    names = {n.removeprefix("pclf_controller.").split(".")[0] for p in paths for n in imported(p)}
    assert names - sys.stdlib_module_names - {layer, "numpy", "__version__"} <= MAY_IMPORT[layer]


def test_no_two_layers_may_import_each_other():
    order = list(TopologicalSorter(MAY_IMPORT).static_order())  # A cycle raises.
    assert order.index("linear") < order.index("evaluation") < order.index("synthesis")


def test_what_must_be_trusted_stays_small_and_apart():
    trusted = sorted((SOURCE / "proof").rglob("*.py"))
    names = ["__init__", "certificate", "check", "governor", "graph", "inequality", "laws"]
    assert [path.stem for path in trusted] == names
    assert sum(len(path.read_text(encoding="utf-8").splitlines()) for path in trusted) < 1200
    code = """
import pclf_controller.proof.check
print(*{name.split(".")[1] for name in sys.modules if name.startswith("pclf_controller.")})
"""
    assert set(python_without(["scipy", "yaml"], code).stdout.split()) == PROVED


def test_no_folder_is_crowded_and_no_module_long():
    modules = [path for path in SOURCE.rglob("*.py") if path.stem != "__init__"]
    assert max(Counter(path.parent for path in modules).values()) <= 12
    assert [p for p in modules if len(p.read_text(encoding="utf-8").splitlines()) > 300] == []


def python_without(blocked, code):
    preamble = f"import sys; sys.modules.update(dict.fromkeys({blocked!r}))\n"
    command = [sys.executable, "-c", preamble + code]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def test_loading_verifying_and_simulating_need_only_numpy_and_yaml():
    code = f"""
from pclf_controller import load_controller
from pclf_controller.cli.main import main
load_controller({str(EXAMPLE4)!r})([1, 1])
sys.exit(main(["verify", "--exact", {str(EXAMPLE4)!r}]) or main(["simulate", {str(EXAMPLE4)!r}]))
"""
    result = python_without(["scipy", "cvxpy", "clarabel", "osqp", "matplotlib", "rclpy"], code)
    assert result.returncode == 0, result.stderr


def test_every_public_name_exists():
    assert all(callable(getattr(pclf_controller, name)) for name in pclf_controller.__all__)


def test_the_version_is_the_same_everywhere():
    for name, pattern in (("setup.py", r'version="(.*)"'), ("package.xml", "<version>(.*)<")):
        assert re.search(pattern, (ROOT / name).read_text())[1] == pclf_controller.__version__


def test_the_packaging_suits_colcon_and_rosdep():
    assert not re.search(r"(?m)^\[project\]", (ROOT / "pyproject.toml").read_text())
    needs = re.findall(r"<exec_depend>(.*)<", (ROOT / "package.xml").read_text())
    assert ROS <= set(needs)
    assert not re.search("cvxpy|scipy|scs|osqp|clarabel", " ".join(needs))
    for_tests = re.findall(r"<test_depend.*>(.*)</", (ROOT / "package.xml").read_text())
    assert {"python3-scipy", "python3-matplotlib", "python3-cvxpy-pip"} <= set(for_tests)


def test_asking_rosdep_for_the_solvers_brings_all_that_synthesis_imports():
    # The keys are from rosdep/python.yaml in ros/rosdistro, with what their packages require.
    brings = {
        "python3-numpy": {"numpy"},
        "python3-scipy": {"scipy"},
        "python3-yaml": {"yaml"},
        "python3-cvxpy-pip": {"cvxpy", "clarabel", "osqp"},
        "python3-sklearn": {"threadpoolctl"},
    }
    keys = [entry.text for entry in ElementTree.parse(ROOT / "package.xml").getroot()]
    installed = set().union(*(brings.get(key, ()) for key in keys))
    paths = [path for layer in OFFLINE - {"sources"} for path in SOURCE.glob(f"{layer}/**/*.py")]
    needed = {name.split(".")[0] for path in paths for name in imported(path)}
    assert needed - sys.stdlib_module_names - {"pclf_controller"} <= installed


def test_a_missing_package_is_named_with_the_interpreter_that_lacks_it(tmp_path):
    arguments = ["synthesize", str(PLANTS / "example4.yaml"), "-o", str(tmp_path / "c.yaml")]
    code = f"from pclf_controller.cli.main import main; sys.exit(main({arguments}))"
    result = python_without(["scipy"], code)
    assert result.returncode == 2 and f"`{sys.executable} -m pip install scipy`" in result.stderr


def test_every_path_on_the_architecture_page_exists():
    folder, named = "", []
    for line in (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8").splitlines():
        heading = re.match(r"\| In `(\S+/)` \|", line)  # The paths in such a table start there.
        paths = re.findall(r"`([\w./]+(?:/|/run|\.py|\.c|\.h|\.xml))`", line)
        folder = folder if line.startswith("|") else ""
        named += [folder + path for path in paths]
        folder = heading[1] if heading else folder
    assert "proof/check.py" in named and "runtime/law/memory.py" in named
    missing = [path for path in named if not ((SOURCE / path).exists() or (ROOT / path).exists())]
    assert missing == []
