"""Rotations, frames and the WGS 84 Earth."""
