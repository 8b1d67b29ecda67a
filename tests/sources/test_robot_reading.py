"""What a description may hold, what is assumed about it, and how large it may be."""

import math
import re
from xml.etree import ElementTree

import pytest
import yaml

from pclf_controller import InputError, load_controller, load_plant, synthesize
from pclf_controller.sources.descriptions import xml_text
from support.descriptions import MOMENT, XACRO, J, hinge, joint, link, pendulum, read, robot
from support.files import ROOT

COMMANDED = '<joint name="{}"><command_interface name="effort"/></joint>'
CART_POLE = robot(
    link("cart", 1, "0 0 0"),
    link("pole", 0.2),
    joint("slider", "base", "cart", kind="prismatic", axis="1 0 0", effort=100),
    joint("hinge", "cart", "pole", kind="continuous", effort=0),
    f'<ros2_control name="s" type="system">{COMMANDED.format("slider")}'
    '<joint name="hinge"><state_interface name="position"/></joint></ros2_control>',
)
ACROBOT = robot(
    joint("weld", "world", "base", kind="fixed"),
    link("upper", 0.6, "0 0 -0.2"),
    link("lower", 0.6, "0 0 -0.3"),
    joint("shoulder", "base", "upper", effort=0, reach=3.1415926),
    joint("elbow", "upper", "lower", '<origin xyz="0 0 -0.2"/>', effort=6),
    '<transmission name="t"><actuator name="a"/><joint name="elbow"/></transmission>',
)


@pytest.mark.parametrize(
    "text",
    [
        pendulum("<!-- ---- the arm -- & more ---- -->"),
        pendulum('<gazebo><sensor:camera name="a & b"/></gazebo>'),
        '\n<!-- licence --><?xml version="1.0"?>' + pendulum() + "\n</robot>\0",
        pendulum(attributes='xmlns="http://www.ros.org"'),
        pendulum().replace('<link name="base"/>', "").replace("base", "world"),
        pendulum(more='<axis xyz="1 0 0"/><dynamics/>'),
        pendulum(f"<!-- {joint('k', 'l', 'base')} -->").encode("utf-16"),
        b'<?xml version="1.0" encoding="ISO-8859-1"?><!-- \xe9 -->' + pendulum().encode(),
        pendulum('<xacro:property name="a" value="1"/><!-- -- --><gazebo><a:b/></gazebo>'),
        hinge('<motor joint="j"/>', "<!-- -- -->").encode("utf-16"),
        hinge('<motor joint="j" gear="${g}"/>').replace(
            "<compiler", '<xacro:property name="g" value="1"/><compiler'
        ),
    ],
    ids=range(11),
)
@pytest.mark.filterwarnings("error")
def test_what_other_readers_forgive_is_read(tmp_path, text):
    plant = read(tmp_path, text)
    assert (plant.A[0, 1, 0], plant.B[0, 1, 0]) == pytest.approx((MOMENT / J, 1 / J))


@pytest.mark.parametrize("effort", [-1, 0, "inf"])
def test_an_effort_that_is_not_positive_is_no_limit(tmp_path, effort):
    plant = read(tmp_path, pendulum(effort=effort), robot="pose: {j: 1.5}")
    assert plant.input_limits is None and "no limit for the effort" in plant.physics.assumed[-1]


def test_a_quaternion_counts_from_version_1_1(tmp_path):
    hanging = pendulum(more='<origin quat_xyzw="1 0 0 0"/>').replace("0 0 0.5", "0 0 -0.5")
    plant = read(tmp_path, hanging.replace('name="r"', 'name="r" version="1.1"'))
    assert plant.A[0, 1, 0] == pytest.approx(18.87, abs=0.005)
    with pytest.warns(UserWarning, match="quat_xyzw is ignored"):
        assert read(tmp_path, hanging).A[0, 1, 0] == pytest.approx(-18.87, abs=0.005)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (pendulum(more='<origin xyz="0,0,1"/>'), 'name="j"> has xyz="0,0,1"'),
        (pendulum().replace('value="1"', 'value="nan"'), 'name="l"> has value="nan"'),
        (pendulum().replace('value="1"', 'value="-1"'), "negative mass"),
        (pendulum(kind="revolut"), 'did you mean "revolute"'),
        (pendulum(joint("k", "l", "base")), '"k" closes a chain'),
        (pendulum(link("l")), "a name of its own"),
        (pendulum('<drake:joint name="k"/>'), "<drake:joint> is not supported"),
        (pendulum(axis="0 0 1").replace('"0.01"', '"0"'), '"j" can turn with no inertia'),
        (hinge('<motor joint="j"/>', '<include file="robot.xml"/>'), "includes .* itself"),
        (hinge('<motor joint="j"/>', body='gravcomp="inf"'), "not finite"),
    ],
    ids=range(10),
)
def test_what_cannot_be_read_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_joint_with_no_effort_and_no_command_is_passive(tmp_path, recwarn):
    plant = read(tmp_path, CART_POLE)
    assert plant.inputs == ("slider",) and not recwarn
    assert plant.B[0, 2:, 0] == pytest.approx([0.06 / 0.062, -0.1 / 0.062])


@pytest.mark.parametrize(
    ("rest", "block", "inputs", "message"),
    [
        ("", "actuated: [slider, hinge]", 2, 'a motor is given to "hinge", which'),
        ("design: {cost: {Q: [1, 1, 1, 1], R: [1, 1]}}", "", 2, 'a motor is given to "hinge"'),
        ("", "actuated: [hinge]", 1, 'leaves "slider" passive'),
    ],
)
def test_a_plant_file_that_contradicts_the_tags_is_warned(tmp_path, rest, block, inputs, message):
    with pytest.warns(UserWarning, match="ros2_control or transmission") as caught:
        assert len(read(tmp_path, CART_POLE, rest, block).inputs) == inputs
    assert any(message in str(warning.message) for warning in caught)


@pytest.mark.parametrize("upright", ["pi", "3.14159", "-3.14"])
def test_an_upright_acrobot_stands_on_its_limit(tmp_path, upright):
    with pytest.warns(UserWarning, match='"shoulder" is posed at the end of its range'):
        plant = read(
            tmp_path, ACROBOT.replace("0.6", "0.01"), robot=f"pose: {{shoulder: {upright}}}"
        )
    assert plant.inputs == ("elbow",) and "no stop" in plant.physics.assumed[-1]
    assert not any("bolted" in sentence for sentence in plant.physics.assumed)


def test_the_assumptions_are_in_the_draft_and_in_the_controller_file(tmp_path, pclf):
    wheel = link("l", moments=(0.01, 0.01, 0.0201)) + joint("left_wheel", "base", "l")
    (tmp_path / "r.urdf").write_text(robot(wheel))
    assert "bolted to the world, so nothing is proved" in pclf("init", "--from", "r.urdf")[2]
    summaries = [pclf("synthesize", "plant.yaml", "-o", "c.yaml")[1], pclf("verify", "c.yaml")[1]]
    load_controller(tmp_path / "c.yaml").save(tmp_path / "again.yaml")
    assumed = yaml.safe_load((tmp_path / "again.yaml").read_text())["robot"]["assumed"]
    starts = ['the base "base" is bolted', 'the inertia of "l"', 'a motor is given to "left_wheel"']
    for start, sentence in zip(starts, assumed, strict=True):
        assert sentence.startswith(start) and all(sentence[1:] in text for text in summaries)
        assert f"# Assumed: {sentence}." in (tmp_path / "plant.yaml").read_text()


def test_the_draft_offers_setpoints_within_the_joints_ranges(tmp_path, pclf):
    arm = ROOT / "config" / "robots" / "arm.urdf"
    pclf("init", "--from", arm)
    draft = tmp_path / "plant.yaml"
    offered = r"# (?=track:|state_limits:|  \S+/position:)"
    draft.write_text(re.sub(offered, "", draft.read_text()))
    plant = load_plant(draft)
    assert plant.design.track == plant.states[:6]
    limit = ElementTree.parse(arm).find("joint[@name='elbow']/limit")
    ends = [float(limit.get(end)) for end in ("lower", "upper")]
    assert plant.state_limits["elbow/position"] == pytest.approx(ends)


def test_the_draft_takes_its_motors_from_the_tags_and_needs_no_editing(tmp_path, pclf):
    (tmp_path / "r.urdf").write_text(CART_POLE.replace('effort="0"', 'effort="9"'))
    assert pclf("init", "--from", "r.urdf", "--pose", "hinge=pi", "slider=-1/2")[::2] == (0, "")
    plant = load_plant(tmp_path / "plant.yaml")
    assert plant.inputs == ("slider",)
    assert plant.state_trim[0] == pytest.approx([-0.5, math.pi, 0, 0])
    assert synthesize(plant).rate < 1


def test_the_draft_balances_a_passive_joint_and_keeps_off_the_limits(tmp_path, pclf):
    (tmp_path / "r.urdf").write_text(ACROBOT)
    assert pclf("init", "--from", "r.urdf", "--pose", "elbow=1")[::2] == (0, "")
    shoulder, elbow = load_plant(tmp_path / "plant.yaml").state_trim[0, :2]
    assert 0.4 * math.sin(shoulder) + 0.3 * math.sin(shoulder + elbow) == pytest.approx(0, abs=1e-5)
    (tmp_path / "s.urdf").write_text(pendulum().replace('lower="-3"', 'lower="0"'))
    assert pclf("init", "--from", "s.urdf", "-o", "s.yaml")[::2] == (0, "")
    assert load_plant(tmp_path / "s.yaml").state_trim[0, 0] == 1.5


def test_the_draft_takes_the_driven_joints_and_names_a_wrong_flag(tmp_path, pclf):
    (tmp_path / "r.urdf").write_text(ACROBOT)
    for flags, message in [
        (["--pose", "elbw=1"], '--pose: "elbw" is not known; did you mean "elbow"'),
        (["--pose", "elbow=90"], '--pose: "elbow" is at 90, outside its range'),
        (["--pose", "elbow"], "--pose: expected JOINT=VALUE"),
        (["--pose", "elbow=pie"], "--pose: elbow=pie"),
        (["--actuated", "knee"], '--actuated: "knee" is not known'),
    ]:
        code, _, said = pclf("init", "--from", "r.urdf", *flags)
        assert code == 2 and message in said and not (tmp_path / "plant.yaml").exists()
    flags = ["--actuated", "elbow,shoulder", "--pose", "shoulder=1,elbow=atan2(1, 1)"]
    assert 'a motor is given to "shoulder"' in pclf("init", "--from", "r.urdf", *flags)[2]
    with pytest.warns(UserWarning, match="a motor is given"):
        plant = load_plant(tmp_path / "plant.yaml")
    assert plant.inputs == ("elbow", "shoulder")
    assert plant.state_trim[0, :2] == pytest.approx([1, math.pi / 4])


def test_a_robot_file_takes_formulas_and_parameters(tmp_path):
    rest = """parameters: {m: 0.5, reach: 1}
modes:
  - {payload: {link: l, mass: m, at: [0, 0, reach/2]}}
  - {parameters: {m: 2*m}, payload: {link: l, mass: m, at: [0, 0, reach]}, strength: {j: 1/2}}
input_limits: [10*pi]"""
    plant = read(tmp_path, pendulum(), rest, "pose: {j: pi/6}")
    assert plant.state_trim[0, 0] == pytest.approx(math.pi / 6)
    assert plant.B[:, 1, 0] == pytest.approx([1 / (J + 0.125), 0.5 / (J + 1)])
    assert plant.input_limits[0, 1] == pytest.approx(10 * math.pi)


def test_find_prefers_the_installed_package(tmp_path, monkeypatch):
    source = tmp_path / "src" / "bot"
    installed = tmp_path / "install" / "share" / "bot"
    for folder in (source, installed):
        folder.mkdir(parents=True)
        (folder / "package.xml").write_text("<package><name>bot</name></package>")
    (installed / "part.xacro").write_text(pendulum())
    top = f'<robot name="r" {XACRO}><xacro:include filename="$(find bot)/part.xacro"/></robot>'
    monkeypatch.delenv("AMENT_PREFIX_PATH", raising=False)
    with pytest.raises(InputError, match='"bot" is not installed; build it'):
        read(source, top)
    (source / "part.xacro").write_text(pendulum(effort=7))
    assert read(source, top).input_limits[0, 1] == 7
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path / "install"))
    plant = read(source, top)
    assert plant.input_limits[0, 1] == 50 and "installed package" in plant.physics.assumed[0]


def test_a_misspelt_xacro_argument_is_warned(tmp_path, recwarn):
    parts = '<xacro:arg name="torque" default="5"/><xacro:include filename="no" optional="true"/>'
    text = pendulum(effort="$(arg torque)").replace("<link", parts + "<link", 1)
    assert read(tmp_path, text, robot="args: {torque: 8}").input_limits[0, 1] == 8 and not recwarn
    with pytest.warns(UserWarning, match='no xacro argument "torqe"; did you mean "torque"'):
        read(tmp_path, text, robot="args: {torqe: 8}")


@pytest.mark.parametrize("name", ["r.xml", "r.mjcf", "r.xacro"])
def test_mjcf_finds_its_includes_whatever_its_own_name(tmp_path, name):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "all.xml").write_text('<mujoco><include file="parts/one.xml"/></mujoco>')
    (tmp_path / "parts" / "one.xml").write_text('<mujoco><motor joint="j" gear="2"/></mujoco>')
    plant = read(tmp_path, hinge('<include file="parts/all.xml"/>'), name=name)
    assert plant.B[0, 1, 0] == pytest.approx(2 / J)


def chain(count):
    joints = (joint(f"j{k}", f"l{k - 1}" if k else "base", f"l{k}") for k in range(count))
    return robot(*(link(f"l{k}") for k in range(count)), *joints)


def tenfold(first, each, last):
    levels = (each.format(k=k, below=k - 1) for k in range(1, 10))
    return pendulum(first, *levels, last, attributes=XACRO)


BALL = '<body><joint/><geom size="0.1"/></body>'
TOO_LARGE = {
    "joints": chain(700),
    "macros": tenfold(
        '<xacro:macro name="m0"><gazebo/></xacro:macro>',
        '<xacro:macro name="m{k}">' + "<xacro:m{below}/>" * 10 + "</xacro:macro>",
        "<xacro:m9/>",
    ),
    "properties": tenfold(
        '<xacro:property name="p0" value="text"/>',
        '<xacro:property name="p{k}" value="' + "${{p{below}}}" * 10 + '"/>',
        '<gazebo a="${p9}"/>',
    ),
    "blocks": tenfold(
        '<xacro:property name="b0"><gazebo/></xacro:property>',
        '<xacro:property name="b{k}">'
        + '<xacro:insert_block name="b{below}"/>' * 10
        + "</xacro:property>",
        '<xacro:insert_block name="b9"/>',
    ),
    "replicas": hinge("", inside='<replicate count="1000">' * 3 + BALL + "</replicate>" * 3),
    "sites": hinge("", inside='<replicate count="1000">' * 3 + "<site/>" + "</replicate>" * 3),
    "cable": hinge("", inside='<composite type="cable" count="100000 1 1"/>'),
}


@pytest.mark.parametrize("kind", TOO_LARGE)
def test_a_description_beyond_the_limits_is_refused(tmp_path, monkeypatch, kind):
    if kind in ("macros", "blocks"):  # To reach the real limit takes xacro a second or two.
        monkeypatch.setitem(xml_text.LIMITS, "macro calls", 500)
    with pytest.raises(InputError, match="more than the limit of"):
        read(tmp_path, TOO_LARGE[kind])


def test_includes_and_attachments_count_towards_the_limits(tmp_path):
    part = f'<mujoco model="p"><worldbody><body name="b">{BALL * 5}</body></worldbody></mujoco>'
    (tmp_path / "part.xml").write_text(part)
    (tmp_path / "assets.xml").write_text('<mujoco><asset><model file="part.xml"/></asset></mujoco>')
    attached = '<replicate count="{}"><attach model="p" body="b" prefix="a"/></replicate>'
    text = '<mujoco><include file="assets.xml"/><worldbody>{}</worldbody></mujoco>'
    with pytest.raises(InputError, match="limit of 200 degrees of freedom"):
        read(tmp_path, text.format(attached.format(41)))
    with pytest.raises(InputError, match="no actuators"):
        read(tmp_path, text.format(attached.format(40)))
