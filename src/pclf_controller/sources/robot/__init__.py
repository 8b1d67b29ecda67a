"""Plants from URDF, xacro and MJCF files. MuJoCo does all of the mechanics."""
