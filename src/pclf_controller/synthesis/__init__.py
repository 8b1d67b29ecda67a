"""Offline design: LMIs, solvers, rate search and graph refinement."""
