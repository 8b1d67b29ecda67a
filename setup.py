"""Metadata for pip and colcon. It stands here, as colcon cannot read a [project] table."""

from glob import glob

from setuptools import find_packages, setup

NAME = "pclf_controller"
SHARE = f"share/{NAME}"

setup(
    name=NAME,
    version="0.1.0",
    description="Controllers for switched linear plants that carry their own proof of stability",
    license="Apache-2.0",
    python_requires=">=3.10",
    package_dir={"": "src"},
    packages=find_packages("src"),
    package_data={NAME: ["py.typed", "export/c/*", "export/ros2_control/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (SHARE, ["package.xml"]),
        (f"{SHARE}/launch", glob("launch/*.launch.py")),
        (f"{SHARE}/config", glob("config/*.yaml")),
        (f"{SHARE}/config/plants", glob("config/plants/*.yaml")),
        (f"{SHARE}/config/robots", glob("config/robots/*")),
    ],
    install_requires=[
        "clarabel>=0.11",
        "cvxpy>=1.6",
        "matplotlib>=3.8.4",  # The first that runs on numpy 2, which pip may bring.
        "numpy>=1.21",
        "osqp>=1.0",
        "PyYAML>=5.4",
        "scipy>=1.8",
        "threadpoolctl>=3.5",
    ],
    extras_require={
        # Community builds of ROS 2 Kilted, for machines that have no ROS installation.
        "ros": [
            "ros-rclpy[fastrtps]==9.1.2",
            "ros-diagnostic-msgs",
            "ros-geometry-msgs",
            "ros-nav-msgs",
            "ros-sensor-msgs",
            "ros-std-msgs",
            "ros-std-srvs",
        ],
        "robots": ["mujoco>=3.17", "xacro>=2.2"],
        "test": ["control", "cvxopt", "hypothesis", "pin", "pytest", "pytest-xdist"],
    },
    entry_points={
        "console_scripts": [
            f"pclf = {NAME}.cli.main:main",
            f"pclf_controller = {NAME}.ros.controller_main:main",
            f"pclf_simulator = {NAME}.ros.simulator_main:main",
        ]
    },
    zip_safe=False,
)
