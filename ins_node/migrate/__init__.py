"""Turns robot_localization's parameter files into ours, and accounts for every key."""
