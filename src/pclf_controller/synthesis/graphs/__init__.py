"""Choose a graph, or grow one, and run an objective over it."""
