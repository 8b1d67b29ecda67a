"""A first plant file for a described robot: `pclf init --from`."""
