"""Rotations, frames and the WGS 84 Earth, in SI units and radians.

Public: what `__all__` lists in `rotations`, `quaternions`, `frames` and `earth`. Quaternions are
Hamilton, scalar first. `c_ab` and `q_ab` turn coordinates in frame b into coordinates in frame a.
"""
