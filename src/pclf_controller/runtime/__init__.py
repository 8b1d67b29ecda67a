"""The control cycle as a plain state machine, with time passed in."""
