"""Whether the robot behaves as its model does."""
