"""Semidefinite programs and their solvers."""
