"""Each kind of MJCF actuator and force limit, against values derived by hand."""

import math

import mujoco
import numpy as np
import pytest

from pclf_controller import InputError, synthesize
from pclf_controller.sources.robot import actuators, force_limits, operating_point
from support.descriptions import MOMENT, UPRIGHT, G, J, hinge, read

DC = '<dcmotor name="m" joint="j" motorconst="0.5" resistance="2" {}/>'
MOTOR = '<motor name="m" joint="j"/>'
TENDON = '<tendon><fixed name="t" {}><joint joint="j" coef="{}"/></fixed></tendon>'
PLUGIN = """<extension><plugin plugin="mujoco.pid"><instance name="i">
<config key="kp" value="40"/><config key="kd" value="3"/></instance></plugin></extension>"""
WEAK = "modes: [{name: whole}, {name: weak, strength: {m: 0.25}}]"
AFFINE = 'gaintype="affine" gainprm="3 0 0" biastype="affine" biasprm="0 -7 -2"'

# The torque is gain·u − stiffness·q − damping·v.
KINDS = {
    "motor": ('<motor name="m" joint="j" gear="3"/>', "", 3, 0, 0),
    "in parent": ('<motor name="m" jointinparent="j" gear="3"/>', "", 3, 0, 0),
    "site": ('<motor name="m" site="tip" gear="2 0 0 0 0 0"/>', "", 2 * 0.8, 0, 0),
    "tendon": ('<motor name="m" tendon="t" gear="3"/>', TENDON.format("", 2), 6, 0, 0),
    "position": ('<position name="m" joint="j" kp="20" kv="3" gear="2"/>', "", 40, 80, 12),
    "velocity": ('<velocity name="m" joint="j" kv="3"/>', "", 3, 0, 3),
    "general": (f'<general name="m" joint="j" {AFFINE}/>', "", 3, 7, 2),
    "pid": ('<pid name="m" joint="j" kp="10" kv="1" input="pos"/>', "", 10, 10, 1),
    "dcmotor": (DC.format(""), "", 0.5 / 2, 0, 0.5**2 / 2),
    "dc servo": (DC.format('input="pos" controller="30 0 2 0 0 12"'), "", 30, 30, 2),
    "history": ('<motor name="m" joint="j" nsample="3"/>', "", 1, 0, 0),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_accepted_kind_has_its_textbook_model_whole_and_weak(tmp_path, kind):
    actuator, rest, gain, stiffness, damping = KINDS[kind]
    text = hinge(actuator, rest, inside=UPRIGHT + '<site name="tip" pos="0 0 0.8"/>')
    plant = read(tmp_path, text, WEAK, "pose: {j: 0.05}")
    for mode, share in enumerate((1, 0.25)):
        slope = MOMENT * math.cos(0.05) - share * stiffness
        assert plant.A[mode, 1] == pytest.approx([slope / J, -share * damping / J], abs=1e-6)
        assert plant.B[mode, 1, 0] == pytest.approx(share * gain / J)
        holding = (stiffness * 0.05 - MOMENT * math.sin(0.05) / share) / gain
        assert plant.holding_input[mode, 0] == pytest.approx(holding)
        after = plant.physics.step(plant.state_trim[0], np.array([holding + 0.01]), mode, 1e-5)
        assert after[1] / 1e-5 == pytest.approx(0.01 * share * gain / J, rel=1e-2)


def test_a_damper_a_braking_motor_a_plugin_and_a_rotors_inertia(tmp_path):
    brake = DC.format('input="none"').replace('"m"', '"brake"')
    damper = '<damper name="d" joint="j" kv="4" ctrlrange="0 1"/>'
    geared = '<motor name="m" joint="j" gear="2" armature="0.01" damping="0.1"/>'
    plant = read(tmp_path, hinge(brake + damper + geared))
    assert plant.inputs == ("d", "m") and plant.B[0, 1] == pytest.approx([0, 2 / (J + 0.04)])
    damping = 0.125 + 4 * plant.input_trim[0, 0] + 0.4
    assert plant.A[0, 1, 1] == pytest.approx(-damping / (J + 0.04))

    by_plugin = hinge('<plugin name="m" joint="j" instance="i"/>', PLUGIN)
    plant = read(tmp_path, by_plugin)
    assert [*plant.A[0, 1], *plant.B[0, 1]] == pytest.approx(np.array([MOMENT - 40, -3, 40]) / J)
    with pytest.raises(InputError, match=r"strength\.m: cannot be set for a plugin"):
        read(tmp_path, by_plugin, WEAK)


@pytest.mark.parametrize("integrator", ["Euler", "RK4", "implicit", "implicitfast", "discrete"])
def test_the_files_integrator_plays_no_part(tmp_path, integrator):
    option = f'<option integrator="{integrator}" timestep="0.01"/>'
    plant = read(tmp_path, hinge('<position joint="j" kp="2000" kv="20"/>', option))
    assert plant.B[0, 1, 0] == pytest.approx(2000 / J)


@pytest.mark.parametrize(
    ("actuator", "message"),
    [
        ('<pid name="m" joint="j" kp="10" kv="1"/>', '<pid> "m" has 2 controls'),
        ('<motor name="m" joint="j" delay="0.02" nsample="10"/>', "delay .* timing.latency: 0.02"),
        ('<position name="m" joint="j" timeconst="0.1"/>', '<position> "m" has a state'),
        ('<intvelocity name="m" joint="j" actrange="-1 1"/>', '<intvelocity> "m" has a state'),
        ('<cylinder name="m" joint="j"/>', '<cylinder> "m" has a state'),
        (DC.format('inductance="0.01"'), '<dcmotor> "m" has a state .* inductance'),
        ('<adhesion name="m" body="l" ctrlrange="0 1"/>', '"m" acts by adhesion'),
        ('<general name="m" joint="j" gaintype="user"/>', '"m" has the gaintype "user"'),
        ('<general name="m" joint="j" biastype="user"/>', '"m" has the biastype "user"'),
    ],
    ids=range(9),
)
def test_the_other_kinds_are_refused_by_name_unless_they_are_left_out(tmp_path, actuator, message):
    text = hinge(actuator + '<motor name="plain" joint="j"/>')
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
    plant = read(tmp_path, text, robot="actuated: [plain]")
    assert plant.B[0, 1] == pytest.approx([1 / J]) and '"m"' in plant.physics.assumed[0]


def test_a_dc_motor_cannot_hold_more_than_its_saturation(tmp_path):
    text = hinge(DC.format('ctrlrange="-48 48" saturation="1 0 0"'))
    with pytest.raises(InputError, match=r'a force of -2\.352 from "m", whose limits are \[-1, 1'):
        read(tmp_path, text, robot="pose: {j: 0.5}")
    plant = read(tmp_path, text)
    assert plant.input_limits[0] == pytest.approx([-4, 4])
    assert 'the force of "m"' in plant.physics.assumed[0]  # Its back EMF moves the limit.


def test_gravity_compensation_uses_up_part_of_the_joints_limit(tmp_path):
    limited = 'actuatorgravcomp="true" actuatorfrcrange="-5 5"'
    plant = read(tmp_path, hinge(MOTOR, "", limited, 'gravcomp="1"'), robot="pose: {j: 1.2}")
    used = MOMENT * math.sin(1.2)
    assert plant.input_limits[0] == pytest.approx([used - 5, used + 5])
    assert plant.input_trim[0, 0] == 0 and 'the force of "j"' in plant.physics.assumed[0]


def test_a_tendons_limit_is_the_inputs(tmp_path):
    tendon = TENDON.format('actuatorfrcrange="-0.2 0.2" actuatorfrclimited="true"', 1)
    text = hinge('<motor name="m" tendon="t"/>', tendon)
    plant = read(tmp_path, text)
    assert plant.B[0, 1, 0] == pytest.approx(1 / J) and not plant.physics.assumed
    assert plant.input_limits[0] == pytest.approx([-0.2, 0.2])
    with pytest.warns(UserWarning, match=r'"m" reaches its force limit outside \[-0.2, 0.2\]'):
        read(tmp_path, text, "input_limits: [1]")


def test_a_joints_limit_counts_through_a_tendon_and_in_the_strongest_mode(tmp_path):
    text = hinge('<motor name="m" tendon="t"/>', TENDON.format("", 2), 'actuatorfrcrange="-4 8"')
    plant = read(tmp_path, text, WEAK.replace("0.25", "2"))
    assert plant.input_limits[0] == pytest.approx([-1, 2])


def test_recover_from_takes_the_descriptions_limits(tmp_path):
    design = "design: {cost: {Q: [1000, 1], R: 0.01}, recover_from: [[0.3, 0]], graph: 'auto:1'}"
    controller = synthesize(read(tmp_path, hinge('<motor joint="j" ctrlrange="-3 3"/>'), design))
    assert controller.lyapunov([0.3, 0]) <= controller.region
    assert MOMENT * 0.3 < abs(controller.K[0, 0] @ [0.3, 0]).item() <= 3


def test_a_tiny_payload_leaves_an_aligned_free_body_as_it_is(tmp_path):
    corners = [(1, 1), (-1, 1), (-1, -1), (1, -1)]
    sites = "".join(f'<site name="s{x}{y}" pos="{x / 10} {y / 10} 0"/>' for x, y in corners)
    rotors = "".join(f'<motor site="s{x}{y}" gear="0 0 1 0 0 {x * y / 50}"/>' for x, y in corners)
    text = f"""<mujoco><compiler alignfree="true"/><worldbody><body name="base"><freejoint/>{sites}
    <inertial pos="0 0 0.1" mass="1" diaginertia=".02 .01 .025" euler="0 0 45"/></body></worldbody>
    <actuator>{rotors}</actuator></mujoco>"""
    plant = read(tmp_path, text, "modes: [{}, {payload: {link: base, mass: 1e-6}}]")
    np.testing.assert_allclose(plant.A[0], plant.A[1], atol=1e-3)
    np.testing.assert_allclose(plant.B[0], plant.B[1], atol=1e-3)
    assert plant.input_trim[0] == pytest.approx([G / 4] * 4)


@pytest.mark.filterwarnings("ignore:compiler attribute 'settotalmass'")
@pytest.mark.parametrize("compiler", ['settotalmass="1"', 'boundmass="0.9" boundinertia="0.005"'])
def test_a_payload_is_a_point_mass_whatever_the_compiler_does_to_masses(tmp_path, compiler):
    modes = "modes: [{}, {payload: {link: l, mass: 0.5, at: [0, 0, 1]}}]"
    plant = read(tmp_path, hinge(MOTOR, f"<compiler {compiler}/>"), modes)
    assert plant.B[:, 1, 0] == pytest.approx([1 / J, 1 / (J + 0.5)])


def test_an_mjcf_inertia_is_averaged_only_if_the_file_asks(tmp_path):
    rod = '<inertial pos="0 0 0" mass="1" diaginertia=".0001 .0833 .0835" euler="0 0 1.5707963"/>'
    with pytest.warns(UserWarning, match='"l" .* repaired by the smallest change'):
        assert read(tmp_path, hinge(MOTOR, inside=rod)).B[0, 1, 0] == pytest.approx(1e4, rel=1e-4)
    with pytest.warns(UserWarning, match="averaged"):
        plant = read(tmp_path, hinge(MOTOR, '<compiler balanceinertia="true"/>', inside=rod))
    assert plant.B[0, 1, 0] == pytest.approx(3 / 0.1669)


def test_a_tendon_on_its_limit_is_a_stop(tmp_path):
    text = hinge(MOTOR, TENDON.format('range="-1 1"', 2))
    with pytest.warns(UserWarning, match='"t" is posed at the end of its range'):
        read(tmp_path, text, robot="pose: {j: 0.5}")
    with pytest.raises(InputError, match=r'"t" is at 1\.2, outside its range'):
        read(tmp_path, text, robot="pose: {j: 0.6}")


def test_the_check_refuses_a_spring_that_yields_and_a_voltage_that_saturates(tmp_path):
    servo = hinge(DC.format('input="pos" controller="30 0 2 0 0 1"'))
    with pytest.raises(InputError, match=r'does not match .* "j" accelerates at 8\.08'):
        read(tmp_path, servo, robot="pose: {j: 0.5}")
    if hasattr(mujoco.MjModel, "jnt_springyield"):
        yielding = hinge(MOTOR, joint='stiffness="50" springyield="0.1"')
        assert read(tmp_path, yielding).A[0, 1, 0] == pytest.approx((MOMENT - 50) / J)
        with pytest.raises(InputError, match="does not match the description"):
            read(tmp_path, yielding, robot="pose: {j: 0.5}")


def test_the_check_catches_each_misreading_when_its_guard_is_taken_away(tmp_path, monkeypatch):
    monkeypatch.setattr(actuators, "weaken", lambda *_: None)
    with pytest.raises(
        InputError, match=r'modes\[1\]: .* "j/velocity" .* -0\.12.*, and not -0\.48'
    ):
        read(tmp_path, hinge(DC.format("")), WEAK)
    monkeypatch.setattr(force_limits.ForceLimits, "exceeded", lambda *_: None)
    with pytest.raises(InputError, match=r'"j" accelerates at 5\.2 '):
        read(tmp_path, hinge(DC.format('saturation="1 0 0"')), robot="pose: {j: 0.5}")


@pytest.mark.parametrize(("matrix", "column", "cause"), [(0, 0, "j/position"), (1, 0, "m")])
def test_the_check_sees_an_entry_that_is_three_percent_off(
    tmp_path, monkeypatch, matrix, column, cause
):
    right = operating_point.linear_model

    def wrong(*arguments):
        model = right(*arguments)
        model[matrix][1, column] *= 1.03
        return model

    monkeypatch.setattr(operating_point, "linear_model", wrong)
    with pytest.raises(InputError, match=f'the effect of "{cause}" on the acceleration of "j"'):
        read(tmp_path, hinge(MOTOR))


def test_an_actuator_that_the_file_switches_off_is_named(tmp_path):
    text = hinge(
        MOTOR + '<motor name="off" joint="j" group="2"/>', '<option actuatorgroupdisable="2"/>'
    )
    with pytest.warns(UserWarning, match='switches off "off"$'):
        assert read(tmp_path, text).B[0, 1] == pytest.approx([1 / J, 0])
