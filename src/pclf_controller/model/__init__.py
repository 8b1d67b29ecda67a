"""The augmented discrete system that a proof is about."""
