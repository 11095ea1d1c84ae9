"""Solutions as serialised ROS messages, for the node and for bags. Internal; needs no ROS."""
