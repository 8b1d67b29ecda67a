"""What a design strives for on a fixed graph: the fastest rate or the least cost."""
