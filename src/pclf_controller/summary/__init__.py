"""What a controller means, in figures and words for people."""
