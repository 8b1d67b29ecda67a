"""The region of attraction of a nonlinear plant, found by simulating it. It proves nothing."""
