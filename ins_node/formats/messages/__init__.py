"""Serialised ROS messages, for the node and for bags."""
