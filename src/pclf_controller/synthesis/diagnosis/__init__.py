"""Why there is no controller, and what to try."""
