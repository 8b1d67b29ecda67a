"""What the user describes: the plant, its timing, rules and sensors, and the design's goals."""
