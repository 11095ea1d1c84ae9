"""`ins doctor`: what stands between this machine and robot, and a node that works."""
