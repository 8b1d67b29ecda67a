"""Figures that are found by running or solving a loop in one mode. They prove nothing."""
