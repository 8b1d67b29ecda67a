"""The two nodes and their message adapters: the only importer of rclpy."""
