"""Bytes and files, in and out. Each layout is known in one place. Internal; needs no ROS."""
