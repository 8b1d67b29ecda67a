"""Judge a given plant or loop: how fast it can grow, and why it has no controller."""
