"""Formulas in a plant file, and the parameters that they use."""
