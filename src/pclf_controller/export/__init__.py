"""Write a proved controller as C, and as a ros2_control plugin around that C."""
