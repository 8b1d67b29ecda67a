"""Plants from robot descriptions, against closed forms and against MuJoCo's own step."""

import json
from dataclasses import replace

import mujoco
import numpy as np
import pytest
import scipy.linalg
from scipy.spatial.transform import Rotation

from benchmarks.common import example
from pclf_controller import InputError, load_controller, load_plant, simulate, synthesize
from pclf_controller.summary.figures import figures, summary
from support.files import ROOT
from support.loops import active_loop, kinds

ROBOTS, G = ROOT / "config" / "robots", 9.81
INERTIA = '<inertia ixx="0.1" iyy="0.1" izz="0.1" ixy="0" ixz="0" iyz="0"/>'
BOB = f'<inertial><origin xyz="0.5 0 0"/><mass value="2"/>{INERTIA}</inertial>'
OTHER = f'<link name="other">{BOB}</link>'


def joint(name, parent, child, kind="revolute", more='<limit lower="-2" upper="2" effort="40"/>'):
    ends = f'<parent link="{parent}"/><child link="{child}"/><axis xyz="0 1 0"/>'
    return f'<joint name="{name}" type="{kind}">{ends}{more}</joint>'


def urdf(*parts):
    """A level rod on a hinge, with a tool on a fixed joint, and all that people leave in a URDF."""
    mesh = '<geometry><mesh filename="package://gone/rod.dae"/></geometry>'
    return f"""<?xml version="1.0"?>
<robot name="rod"><link name="base"/>
<link name="rod">{BOB}<visual>{mesh}</visual><collision>{mesh}</collision></link>
<link name="tool"/>{joint("hinge", "base", "rod")}
{joint("flange", "rod", "tool", "fixed", '<origin xyz="1 0 0"/>')}{"".join(parts)}
<gazebo reference="rod"><material>Gazebo/Red</material></gazebo>
<ros2_control name="c" type="system"><joint name="hinge"><command_interface name="effort"/></joint>
</ros2_control></robot>"""


def mjcf(body, rest=""):
    return f"<mujoco><worldbody>{body}</worldbody>{rest}</mujoco>"


ROD = '<body name="rod"><joint name="hinge" axis="0 1 0"/>{}</body>'
ROD_MASS = '<inertial pos="0.5 0 0" mass="2" diaginertia="0.1 0.1 0.1"/>'
MOTOR = '<actuator><motor joint="hinge"/></actuator>'
LOADED = "modes: [{name: empty}, {name: loaded, payload: {link: tool, mass: 1, at: [0.2, 0, 0]}}]"


@pytest.fixture
def described(write):
    def described(text, rest="", robot="", name="robot.urdf"):
        write(text, name)
        return load_plant(write(f"dt: 0.01\nrobot: {{file: {name}, {robot}}}\n{rest}"))

    return described


def test_a_rod_with_a_payload_and_a_weak_motor_has_its_textbook_model(described):
    modes = LOADED.replace("}}]", "}}, {name: weak, strength: {hinge: 0.5}}]")
    plant = described(urdf(), modes, "pose: {hinge: 0.3}")
    inertia, moment = np.array([0.6, 0.6 + 1.44, 0.6]), G * np.array([1, 2.2, 1])
    share = np.array([1, 1, 0.5])
    assert plant.states == ("hinge/position", "hinge/velocity") and plant.inputs == ("hinge",)
    np.testing.assert_allclose(plant.A[:, 1, 0], -moment * np.sin(0.3) / inertia, rtol=1e-6)
    np.testing.assert_allclose(plant.B[:, 1, 0], share / inertia, rtol=1e-6)
    np.testing.assert_allclose(plant.holding_input[:, 0], -moment * np.cos(0.3) / share, rtol=1e-6)
    assert (plant.input_trim == plant.holding_input[0]).all()
    assert plant.input_limits.tolist() == [[-40, 40]] and plant.state_trim[0].tolist() == [0.3, 0]


def test_a_mimic_joint_has_no_state_but_its_link_counts(described):
    twin = joint("twin", "base", "other", "continuous", '<mimic joint="hinge" multiplier="2"/>')
    plant = described(urdf(OTHER, twin))
    assert len(plant.states) == 2 and plant.inputs == ("hinge",)
    assert plant.B[0, 1, 0] == pytest.approx(1 / (0.6 + 4 * 0.6), rel=1e-3)
    assert plant.input_trim[0, 0] == pytest.approx(-3 * G, rel=1e-3)


def test_so_it_does_behind_a_leader_that_weighs_nothing(described):
    twin = joint("twin", "base", "other", "revolute", '<mimic joint="hinge" multiplier="2"/>')
    twin = twin.replace("<mimic", '<limit lower="-1" upper="1"/><mimic')
    light = urdf(OTHER, twin).replace('"2"/>', '"1e-5"/>', 1)
    plant = described(light.replace('"0.1"', '"1e-8"', 3))
    assert plant.B[0, 1, 0] == pytest.approx(1 / 2.4, rel=1e-4)
    assert plant.input_trim[0, 0] == pytest.approx(-2 * G, rel=1e-4)
    after = plant.physics.step(np.zeros(2), plant.input_trim[0] + 1, 0, 0.01)
    assert after[1] == pytest.approx(0.01 / 2.4, rel=1e-2)
    with pytest.raises(InputError, match=r"outside its range \[-0.5, 0.5\]"):
        described(light, robot="pose: {hinge: 0.6}")


def test_and_in_a_chain_whose_first_link_has_no_inertia(described):
    twin = joint("twin", "rod", "other", "continuous", '<mimic joint="hinge"/>')
    plant = described(
        urdf(twin, "MORE").replace(BOB, "").replace("MORE", OTHER), robot="pose: {hinge: 0.3}"
    )
    assert plant.B[0, 1, 0] == pytest.approx(1 / 2.4, rel=1e-4)
    assert plant.input_trim[0, 0] == pytest.approx(-2 * G * np.cos(0.6), rel=1e-4)
    assert plant.A[0, 1, 0] == pytest.approx(-4 * G * np.sin(0.6) / 2.4, rel=1e-3)


def test_a_weightless_finger_is_fixed_and_a_negative_moment_is_mended(described):
    finger = '<link name="finger"/>' + joint("grip", "tool", "finger")
    with pytest.warns(UserWarning, match="negative moment|as fixed: grip") as caught:
        plant = described(urdf(finger).replace('ixz="0"', 'ixz="0.11"'))
    assert len(caught) == 2
    assert plant.inputs == ("hinge",) and plant.B[0, 1, 0] == pytest.approx(1 / 0.6)


def test_redundant_actuators_share_the_load_within_their_limits(described):
    motors = "".join(f'<motor joint="hinge" ctrlrange="{span}"/>' for span in ("-20 20", "0 1"))
    modes = "modes: [{name: whole}, {name: one_out, strength: {hinge1: 0}}]"
    plant = described(mjcf(ROD.format(ROD_MASS), f"<actuator>{motors}</actuator>"), modes)
    assert plant.inputs == ("hinge", "hinge1") and (plant.holding_input[:, 1] > 0.2).all()
    assert (plant.holding_input * [[1, 1], [1, 0]]).sum(axis=1) == pytest.approx([-G, -G])


def test_a_payload_does_not_retune_a_servo(described):
    servo = '<actuator><position joint="hinge" kp="100" dampratio="1"/></actuator>'
    plant = described(mjcf(ROD.format(ROD_MASS), servo), LOADED.replace("tool", "rod"))
    damping = plant.A[:, 1, 1] / plant.B[:, 1, 0]
    assert damping[1] == pytest.approx(damping[0])


def test_a_continuous_joint_wraps_with_no_parameter_at_all(described, tmp_path):
    plant = described(urdf().replace('"revolute"', '"continuous"'), robot="pose: {hinge: 3}")
    synthesize(plant, cost={"Q": [10, 1], "R": 1}).save(path := tmp_path / "c.yaml")
    near, round_once = [3.2, 0], [3.2 - 2 * np.pi, 0]
    assert active_loop(path).on_state(round_once, 0.01) == pytest.approx(
        load_controller(path)(near)
    )
    assert load_controller(path)(round_once) == pytest.approx(load_controller(path)(near))


def test_a_position_servo_is_part_of_the_plant_and_a_missing_mesh_is_not(described):
    rest = '<asset><mesh name="m" file="gone.stl"/></asset>'
    rest += '<actuator><position joint="hinge" kp="100" ctrlrange="-1 1"/></actuator>'
    body = ROD.format(ROD_MASS + '<geom type="mesh" mesh="m"/>')
    plant = described(mjcf(body, rest), name="robot.xml")
    assert plant.input_trim[0, 0] == pytest.approx(-G / 100)
    assert (plant.A[0, 1, 0], plant.B[0, 1, 0]) == pytest.approx((-100 / 0.6, 100 / 0.6))


def test_xacro_finds_a_sibling_package_and_takes_arguments(tmp_path, pclf):
    for folder, package in (("parts-main", "parts"), ("mine", "mine")):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "package.xml").write_text(f"<package><name>{package}</name></package>")
    xmlns = 'xmlns:xacro="http://www.ros.org/wiki/xacro"'
    rod = urdf().replace('name="rod">', f'name="rod" {xmlns}>', 1).replace('"2"/>', '"$(arg m)"/>')
    (tmp_path / "parts-main" / "rod.xacro").write_text(rod)
    top = f'<robot name="r" {xmlns}><xacro:include filename="$(find parts)/rod.xacro"/></robot>'
    (tmp_path / "mine" / "top.xacro").write_text(top)
    assert "Undefined substitution argument m" in pclf("init", "--from", "mine/top.xacro")[2]
    assert pclf("init", "--from", "mine/top.xacro", "--arg", "m:=4")[0] == 0
    assert load_plant(tmp_path / "plant.yaml").input_trim[0, 0] == pytest.approx(-2 * G)
    (tmp_path / "parts-main" / "package.xml").unlink()
    assert 'package "parts" was not found' in pclf("synthesize", "plant.yaml", "-o", "c.yaml")[2]


FLOATING = '<body name="trunk"><freejoint/><geom size="0.1"/>' + ROD.format(ROD_MASS) + "</body>"
LOOP = '<equality><connect body1="rod" anchor="1 0 0"/></equality>'
MESH = '<asset><mesh name="m" file="gone.stl"/></asset>'
WEAK_JOINT = ROD.format(ROD_MASS).replace("<joint", '<joint actuatorfrcrange="-5 5"')
PASSIVE = urdf(OTHER, joint("loose", "base", "other"))


@pytest.mark.parametrize(
    ("text", "rest", "robot", "message"),
    [
        (urdf(), LOADED.replace("mass: 1", "mass: 9"), "", r'modes\[1\]: holding .* from "hinge"'),
        (urdf(), LOADED.replace("tool", "tol"), "", 'did you mean "tool"'),
        (urdf(), LOADED.replace("tool", "base"), "", "fixed to the world"),
        (urdf(), "", "pose: {hinge: 45}", "outside its range .* radians"),
        (urdf(), "", "pose: {hing: 1}", 'did you mean "hinge"'),
        (urdf(), "states: [a, b]", "", "follows from the robot's description"),
        (urdf().replace(BOB, ""), "", "", '"hinge" moves no mass'),
        (urdf()[:-20], "", "", "is not URDF, xacro or MJCF"),
        (urdf().replace('link="rod"', 'link="rd"', 1), "", "", "robot.file: robot.xml"),
        ("<sdf/>", "", "", "not <robot> or <mujoco>"),
        (PASSIVE, "", "actuated: [hinge]", '"loose" falls away'),
        (mjcf(FLOATING, MOTOR), "", "", "needs the ground"),
        (mjcf(ROD.format(ROD_MASS), MOTOR + LOOP), "", "", "closes a chain"),
        (mjcf(ROD.format('<geom type="mesh" mesh="m"/>'), MOTOR + MESH), "", "", "from the mesh"),
        (mjcf(ROD.format(ROD_MASS)), "", "", "no actuators"),
        (mjcf(WEAK_JOINT, MOTOR.replace("motor", "position")), "", "", "a force of -9.81"),
    ],
    ids=range(16),
)
def test_what_cannot_be_done_is_named(described, text, rest, robot, message):
    with pytest.raises(InputError, match=message):
        described(text, rest, robot, "robot.xml")


def stepped_by_mujoco(name, plant, x, u):
    """One sample of the unloaded robot, from its file by MuJoCo alone."""
    spec = mujoco.MjSpec.from_file(str(ROBOTS / name))
    model, half = spec.compile(), len(x) // 2
    model.opt.integrator, model.opt.timestep = mujoco.mjtIntegrator.mjINT_RK4, plant.dt / 10
    data = mujoco.MjData(model)
    data.qvel[:] = x[half:]
    if model.nu:
        data.ctrl[:], data.qpos[:3] = u, x[:3]
        mujoco.mju_euler2Quat(data.qpos[3:], x[5:2:-1].copy(), "zyx")
    else:
        data.qfrc_applied[:], data.qpos[:] = u, x[:half]
    mujoco.mj_step(model, data, 10)
    if not model.nu:
        return np.concatenate([data.qpos, data.qvel])
    angles = Rotation.from_quat(np.roll(data.qpos[3:], -1)).as_euler("ZYX")[::-1]
    return np.concatenate([data.qpos[:3], angles, data.qvel])


@pytest.mark.parametrize("file", ["arm.urdf", "multirotor.xml"])
def test_the_linear_model_agrees_with_mujocos_step_to_first_order(file):
    plant, rng = example(file.split(".")[0]), np.random.default_rng(0)
    dx, du, n = rng.standard_normal(12), rng.standard_normal(len(plant.inputs)), 12
    for mode, holding in enumerate(plant.holding_input):
        whole = np.block([[plant.A[mode], plant.B[mode]], [np.zeros((len(du), n + len(du)))]])
        change = scipy.linalg.expm(whole * plant.dt)[:n] @ np.concatenate([dx, du])
        errors = []
        for size in (1e-2, 1e-3):
            x, u = plant.state_trim[0] + size * dx, holding + size * du
            after = plant.physics.step(x, u, mode, plant.dt)
            if mode == 0:
                np.testing.assert_allclose(after, stepped_by_mujoco(file, plant, x, u), atol=1e-6)
            errors.append(np.linalg.norm(after - plant.state_trim[0] - size * change))
        assert errors[1] < errors[0] / 50 and errors[1] < 1e-6


def test_the_printed_steady_error_is_what_mujoco_leaves_and_the_advice_removes_it(described):
    plant = described(urdf(), LOADED + "\ndesign: {cost: {Q: [4000, 40], R: 0.1}, graph: 'auto:1'}")

    def end(controller):
        return simulate(controller, 500, plant=plant, switching="fixed:loaded").x[-1, 0]

    soft = synthesize(plant)
    printed = figures(soft._certificate)["steady_error"]["loaded"][0]
    assert printed == pytest.approx(end(soft), rel=0.01) and printed > 0.03
    assert simulate(soft, 500, switching="fixed:loaded").x[-1, 0] == pytest.approx(printed)
    assert "add [hinge/position] to design.integrate" in summary(soft._certificate)["steady error"]
    firm = synthesize(plant, integrate=["hinge/position"])
    assert "none" in summary(firm._certificate)["steady error"] and abs(end(firm)) < printed / 50
    told = synthesize(plant, "mode-dependent")
    assert "steady_error" not in figures(told._certificate) and abs(end(told)) < 1e-6


def test_the_monitor_allows_for_a_payloads_pull_and_not_for_a_heavier_one(described, tmp_path):
    plant = described(urdf(), LOADED)
    synthesize(plant, cost={"Q": [4000, 40], "R": 0.1}, graph="auto:1").save(tmp_path / "c.yaml")

    def alarms(mass):
        true, x = described(urdf(), LOADED.replace("mass: 1", f"mass: {mass}")), np.zeros(2)
        loop = active_loop(tmp_path / "c.yaml", monitor_disturbance=[0, 1e-3])
        for k in range(100):
            x = true.physics.step(x, loop.on_state(x, 0.01 * k), 1, 0.01)
        return loop.monitor.alarm

    assert not alarms(1) and alarms(2.4)


def test_the_ready_arm_controller_is_for_the_shipped_arm():
    ready, plant = load_controller(ROOT / "config" / "arm.controller.yaml").plant, example("arm")
    np.testing.assert_allclose(ready.A[1], scipy.linalg.expm(plant.A[1] * plant.dt), atol=1e-7)
    np.testing.assert_allclose(ready.holding_input, plant.holding_input, atol=1e-7)


def test_the_loaded_arm_at_rest_is_in_the_region_and_far_from_it_is_not():
    plant, loop = example("arm"), active_loop(ROOT / "config" / "arm.controller.yaml")
    x = plant.state_trim[0]
    for k in range(700):
        x = plant.physics.step(x, loop.on_state(x, k * plant.dt), 1, plant.dt)
    assert "region" not in kinds(loop)
    assert loop.last_step.norm**2 > loop.regulator.certificate.region_level()
    loop.on_state(x + 0.5, 700 * plant.dt)
    assert "region" in kinds(loop)


@pytest.mark.long
def test_a_draft_holds_another_pose_and_payload_and_the_report_shows_both(pclf, tmp_path):
    (tmp_path / "rod.urdf").write_text(urdf())
    pclf("init", "--from", "rod.urdf")
    draft = (path := tmp_path / "plant.yaml").read_text()
    assert "hinge: [-40, 40]" in draft and "integrate: [hinge/position]" in draft
    path.write_text(draft.replace("hinge: 0 ", "hinge: -1 ").replace("mass: 0.1,", "mass: 1,"))
    assert pclf("synthesize", path, "-o", "c.yaml")[0] == 0
    flags = ["--plant", path, "--switching", "fixed:loaded", "--steps", 1200, "--json"]
    final = json.loads(pclf("simulate", "c.yaml", *flags)[1])["final_state"]
    assert final == pytest.approx([-1, 0], abs=1e-3)
    pclf("report", "c.yaml", "--plant", path, "-o", "r.html")
    page = (tmp_path / "r.html").read_text()
    assert all(part in page for part in ("The pose", "in MuJoCo", "bolted to the world"))


@pytest.mark.long
def test_a_latency_combines_with_a_description(described):
    plant = replace(described(urdf(), LOADED), timing={"latency": [0.002, 0.008]})
    goals = {"cost": {"Q": [400, 4], "R": 0.1}, "integrate": ["hinge/position"], "graph": "auto:1"}
    run = simulate(synthesize(plant, **goals), 900, plant=plant, switching="fixed:loaded")
    assert np.ptp(run.latency) > 0.005 and abs(run.x[-1, 0]) < 1e-3
