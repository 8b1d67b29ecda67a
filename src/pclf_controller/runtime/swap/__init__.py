"""Which controller runs, and how one takes over from another."""
