"""URDFs against Pinocchio, which reads them with urdfdom and has dynamics of its own."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.common import example
from benchmarks.descriptions import by_pinocchio, difference
from support.descriptions import joint, link, read, robot
from support.files import ROOT


def words(values):
    return " ".join(map(repr, np.asarray(values).tolist()))


def origin(rng):
    turn = f'rpy="{words(rng.uniform(-3, 3, 3))}"'
    return f'<origin xyz="{words(rng.uniform(-0.3, 0.3, 3))}" {turn}/>'


def random_link(rng, name, *, impossible):
    a, b, c = 10 ** rng.uniform(-4, -1) * rng.uniform(0.1, 1, 3)
    axes = Rotation.from_quat(rng.normal(size=4)).as_matrix()
    tensor = axes * [a + b, a + c, 9 * (a + b + c) if impossible else b + c] @ axes.T
    entries = (f'i{"xyz"[i]}{"xyz"[j]}="{tensor[i, j]}"' for i in range(3) for j in range(i, 3))
    mass = f'<mass value="{rng.uniform(0.1, 3)}"/>'
    inertial = f"<inertial>{origin(rng)}{mass}<inertia {' '.join(entries)}/></inertial>"
    return f'<link name="{name}">{inertial}</link>'


def random_tree(rng, *, impossible):
    """Every kind of joint with one axis or none, a mimic joint, and the parts in any order."""
    kinds = ["revolute", *rng.permutation(["continuous", "prismatic", "fixed", "revolute"] * 2)]
    parts = []
    pose = {}
    for k, kind in enumerate([*kinds, "mimic"]):
        more = origin(rng)
        if kind == "mimic":
            kind = "revolute"
            more += '<mimic joint="j0" multiplier="-1.5" offset="0.2"/>'
        elif kind != "fixed":
            pose[f"j{k}"] = round(rng.uniform(-1, 1), 3)
        parent = f"l{rng.integers(max(0, k - 3), k)}" if k else "base"
        axis = words(rng.normal(size=3))
        parts.append(random_link(rng, f"l{k}", impossible=impossible))
        parts.append(joint(f"j{k}", parent, f"l{k}", more, kind, axis, effort=1e4))
    return robot(*rng.permutation(parts)), pose


@pytest.mark.filterwarnings("ignore:the inertia")
@pytest.mark.parametrize("seed", range(8))
def test_a_random_tree_has_pinocchios_model(tmp_path, seed):
    text, pose = random_tree(np.random.default_rng(seed), impossible=seed % 2)
    plant = read(tmp_path, text, robot=f"pose: {pose}")
    assert difference(plant, tmp_path / "robot.xml") < 1e-3


def test_so_has_the_shipped_arm():
    assert difference(example("arm"), ROOT / "config" / "robots" / "arm.urdf") < 1e-5


def test_a_payload_is_a_link_on_a_fixed_joint(tmp_path):
    text, pose = random_tree(np.random.default_rng(9), impossible=False)
    modes = "modes: [{payload: {link: l7, mass: 2, at: [0.1, -0.2, 0.3]}}]"
    plant = read(tmp_path, text, modes, f"pose: {pose}")
    load = link("load", 2, "0.1 -0.2 0.3", (0, 0, 0)) + joint("grip", "l7", "load", kind="fixed")
    (tmp_path / "loaded.urdf").write_text(text.replace("</robot>", load + "</robot>"))
    assert difference(plant, tmp_path / "loaded.urdf") < 1e-3


def test_a_thin_rod_keeps_its_small_moment(tmp_path):
    text = robot(link("l", 1, "0 0 0", (0.0833, 0.0001, 0.0835)), joint("j", "base", "l"))
    with pytest.warns(UserWarning, match='the inertia of "l" .* repaired by the smallest change'):
        plant = read(tmp_path, text)
    M, _, _ = by_pinocchio(tmp_path / "robot.xml", {"j": 0.0})
    assert plant.B[0, 1, 0] == pytest.approx(1e4, rel=1e-4) and M[0, 0] == pytest.approx(1e-4)
