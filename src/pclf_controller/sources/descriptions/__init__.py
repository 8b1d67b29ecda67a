"""Read URDF, xacro and MJCF files into MuJoCo models."""
