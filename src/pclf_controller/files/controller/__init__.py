"""The controller file, in each of its formats."""
