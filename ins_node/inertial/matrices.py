"""Rotation matrices for alignment. Unlike the public ones they check nothing, and so are quick."""

from __future__ import annotations

import numpy as np

from ins_node._types import Array
from ins_node.geometry.vector import axes, exp, vec

DOWN = np.array([0.0, 0.0, 1.0])
_GENERATORS = np.array([np.cross(np.eye(3), axis).ravel() for axis in np.eye(3)])  # of [a x]


def skew(a: Array) -> Array:
    x, y, z = a.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def turn_by(rotation_rad: Array) -> Array:
    return np.array(axes(exp(vec(rotation_rad)))).T


def skew_each(vectors: Array) -> Array:
    """Shape (n, 3, 3)."""
    return np.asarray((vectors @ _GENERATORS).reshape(-1, 3, 3))


def matrix_each(quaternions: Array) -> Array:
    cross = skew_each(quaternions[:, 1:])
    return np.asarray(np.eye(3) + 2.0 * (quaternions[:, 0, None, None] * cross + cross @ cross))


def times_each(matrices: Array, vectors: Array) -> Array:
    return np.asarray((matrices @ vectors[:, :, None])[:, :, 0])
