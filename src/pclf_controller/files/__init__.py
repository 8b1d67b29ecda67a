"""Reading and writing plant, graph, gain and controller files."""
