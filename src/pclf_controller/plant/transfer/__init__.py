"""A plant that is given as transfer functions: how they are read, and their state space."""
