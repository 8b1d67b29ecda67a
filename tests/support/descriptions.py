"""Small robot descriptions, written out for the tests."""

from pclf_controller import load_plant

G = 9.81
J = 0.26  # The hinge's inertia: 1 kg at 0.5 m, and 0.01 of its own.
MOMENT = 0.5 * G
UPRIGHT = '<inertial pos="0 0 0.5" mass="1" diaginertia=".01 .01 .01"/>'
XACRO = 'xmlns:xacro="http://www.ros.org/wiki/xacro"'


def hinge(actuators, rest="", joint="", body="", inside=UPRIGHT):
    """MJCF for an inverted pendulum on the joint j."""
    link = f'<body name="l" {body}><joint name="j" axis="0 1 0" {joint}/>{inside}</body>'
    return (
        f'<mujoco><compiler angle="radian"/><worldbody>{link}</worldbody>'
        f"<actuator>{actuators}</actuator>{rest}</mujoco>"
    )


def link(name, mass=1, at="0 0 0.5", moments=(0.01, 0.01, 0.01)):
    inertia = 'ixx="{}" iyy="{}" izz="{}" ixy="0" ixz="0" iyz="0"'.format(*moments)
    inertial = f'<origin xyz="{at}"/><mass value="{mass}"/><inertia {inertia}/>'
    return f'<link name="{name}"><inertial>{inertial}</inertial></link>'


def joint(name, parent, child, more="", kind="revolute", axis="0 1 0", effort=50, reach=3):
    limit = f'<limit lower="{-reach}" upper="{reach}" effort="{effort}" velocity="1"/>'
    ends = f'<parent link="{parent}"/><child link="{child}"/>'
    return f'<joint name="{name}" type="{kind}">{ends}<axis xyz="{axis}"/>{limit}{more}</joint>'


def robot(*parts, attributes=""):
    return f'<robot name="r" {attributes}><link name="base"/>{"".join(parts)}</robot>'


def pendulum(*parts, attributes="", **options):
    """URDF for the same inverted pendulum."""
    return robot(link("l"), joint("j", "base", "l", **options), *parts, attributes=attributes)


def read(folder, text, rest="", robot="", name="robot.xml"):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    (folder / "plant.yaml").write_text(f"dt: 0.01\nrobot: {{file: {name}, {robot}}}\n{rest}")
    return load_plant(folder / "plant.yaml")
