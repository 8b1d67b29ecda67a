"""The joint spectral radius of a given loop: `pclf analyze`."""
