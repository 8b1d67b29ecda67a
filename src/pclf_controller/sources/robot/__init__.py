"""From a described robot to a plant. MuJoCo does all of the mechanics."""
