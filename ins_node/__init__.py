"""Inertial navigation for ROS 2. docs/api.md lists what is public."""

__version__ = "0.1.0"
