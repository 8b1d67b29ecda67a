"""Pose the LMIs in good units, solve them, and read the answer back."""
