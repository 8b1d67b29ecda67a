"""From a measurement to a command."""
