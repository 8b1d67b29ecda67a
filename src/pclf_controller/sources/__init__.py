"""The ways to get a plant: files, formulas, robot descriptions, state space and functions."""
