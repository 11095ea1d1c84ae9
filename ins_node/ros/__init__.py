"""The node and all else that imports rclpy. Internal: its topics and parameters are public."""
