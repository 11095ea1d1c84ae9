"""Rotation matrices for alignment. Unlike the public ones they check nothing, and so are quick."""

from __future__ import annotations

import numpy as np

from ins_node._types import Array
from ins_node.geometry.vector import axes, exp, vec

DOWN = np.array([0.0, 0.0, 1.0])


def skew(a: Array) -> Array:
    x, y, z = a.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def turn_by(rotation_rad: Array) -> Array:
    return np.array(axes(exp(vec(rotation_rad)))).T
