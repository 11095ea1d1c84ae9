"""Every representation of a rotation, and conversion between any two. Public.

Rotations are active and angles are radians. An Euler sequence in capitals is intrinsic:
"ZYX" is Rz(a) Ry(b) Rx(c). In small letters it is extrinsic: "xyz" is Rz(c) Ry(b) Rx(a).

A quaternion that comes in is normalised, and q and -q give the same result. In one that goes
out, the first part that is not zero is positive.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from transforms3d.euler import euler2mat, euler2quat
from transforms3d.quaternions import axangle2quat, mat2quat, quat2mat

from ins_node._types import Array
from ins_node.errors import InsError
from ins_node.geometry import _checks, _euler

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

__all__ = [
    "axis_angle_to_quaternion",
    "cayley",
    "convert",
    "euler_to_quaternion",
    "exp",
    "gibbs_to_quaternion",
    "log",
    "matrix_to_quaternion",
    "orthonormalize",
    "quaternion_to_axis_angle",
    "quaternion_to_euler",
    "quaternion_to_gibbs",
    "quaternion_to_matrix",
    "quaternion_to_rotation_vector",
    "rotation_vector_to_quaternion",
    "rx",
    "ry",
    "rz",
    "skew",
    "small_angle",
]


def rx(angle_rad: float) -> Array:
    """The active rotation about x. Its transpose is the passive form."""
    return np.asarray(euler2mat(_checks.number(angle_rad, "angle"), 0.0, 0.0))


def ry(angle_rad: float) -> Array:
    """The active rotation about y."""
    return np.asarray(euler2mat(0.0, _checks.number(angle_rad, "angle"), 0.0))


def rz(angle_rad: float) -> Array:
    """The active rotation about z."""
    return np.asarray(euler2mat(0.0, 0.0, _checks.number(angle_rad, "angle")))


def skew(v: ArrayLike) -> Array:
    """The matrix with `skew(v) @ u == cross(v, u)`."""
    x, y, z = _checks.finite(v, "vector", (3,))
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def small_angle(rotation_vector_rad: ArrayLike) -> Array:
    """I + skew(v): `exp` to first order, and so not quite a rotation."""
    return np.asarray(np.eye(3) + skew(rotation_vector_rad))


def exp(rotation_vector_rad: ArrayLike) -> Array:
    """The matrix exponential of skew(v)."""
    return quaternion_to_matrix(rotation_vector_to_quaternion(rotation_vector_rad))


def log(matrix: ArrayLike) -> Array:
    """The rotation vector, no longer than pi, whose `exp` is the matrix."""
    return quaternion_to_rotation_vector(matrix_to_quaternion(matrix))


def cayley(gibbs: ArrayLike) -> Array:
    """The Cayley transform inv(I - skew(g)) @ (I + skew(g)): the matrix of a Gibbs vector."""
    return quaternion_to_matrix(gibbs_to_quaternion(gibbs))  # the same, and exact near a half turn


def orthonormalize(matrix: ArrayLike) -> Array:
    """The nearest rotation, in the Frobenius norm. A reflection is an error."""
    u, _, vt = np.linalg.svd(_checks.right_handed(matrix))
    return np.asarray(u @ vt)


def _canonical(q: ArrayLike) -> Array:
    unit = _checks.unit(q, "quaternion", 4)
    return np.asarray(unit * np.sign(unit[np.flatnonzero(unit)[0]]) + 0.0)  # + 0.0 clears -0.0


def matrix_to_quaternion(matrix: ArrayLike) -> Array:
    """From a direction cosine matrix, which must be orthonormal within 1e-5."""
    c = _checks.rotation_matrix(matrix)
    q = _canonical(mat2quat(c))
    if q[0] > 0.5:  # an eigenvector is good only to 1e-16, which would swamp a tiny angle
        q[1:] = np.array([c[2, 1] - c[1, 2], c[0, 2] - c[2, 0], c[1, 0] - c[0, 1]]) / (4 * q[0])
    return _canonical(q)


def quaternion_to_matrix(q: ArrayLike) -> Array:
    """The direction cosine matrix: `c_ab` for `q_ab`."""
    return np.asarray(quat2mat(_canonical(q)))


def euler_to_quaternion(angles_rad: ArrayLike, sequence: str) -> Array:
    """From three angles, in the order of the sequence's letters."""
    first, middle, last = _checks.finite(angles_rad, "Euler angles", (3,))
    return _canonical(euler2quat(first, middle, last, _euler.code(sequence)))


def quaternion_to_euler(q: ArrayLike, sequence: str) -> Array:
    """Three angles, in the order of the sequence's letters.

    The outer two lie within +-pi. The middle one lies within +-pi/2 (Tait-Bryan) or from 0 to pi
    (proper). In gimbal lock the last angle is 0 and the first takes the whole turn.
    """
    return _euler.angles_rad(quaternion_to_matrix(q), sequence)


def axis_angle_to_quaternion(axis: ArrayLike, angle_rad: float) -> Array:
    """From a right-handed turn about an axis of any length but zero."""
    unit = _checks.unit(axis, "axis", 3)
    return _canonical(axangle2quat(unit, _checks.number(angle_rad, "angle"), is_normalized=True))


def quaternion_to_axis_angle(q: ArrayLike) -> tuple[Array, float]:
    """A unit axis and an angle from 0 to pi. For no rotation the axis is x."""
    unit = _canonical(q)
    half_sine = math.hypot(*unit[1:])
    if half_sine == 0:
        return np.array([1.0, 0.0, 0.0]), 0.0
    # transforms3d takes an arc cosine, which loses every angle below 2e-8.
    return unit[1:] / half_sine, 2 * math.atan2(half_sine, unit[0])


def rotation_vector_to_quaternion(rotation_vector_rad: ArrayLike) -> Array:
    """From the axis times the angle."""
    v = _checks.finite(rotation_vector_rad, "rotation vector", (3,))
    return axis_angle_to_quaternion(v if v.any() else (1.0, 0.0, 0.0), math.hypot(*v))


def quaternion_to_rotation_vector(q: ArrayLike) -> Array:
    """The axis times the angle, which is at most pi."""
    axis, angle_rad = quaternion_to_axis_angle(q)
    return axis * angle_rad


def gibbs_to_quaternion(gibbs: ArrayLike) -> Array:
    """From the Rodrigues (Gibbs) vector: the axis times tan(angle / 2)."""
    return _canonical([1.0, *_checks.finite(gibbs, "Gibbs vector", (3,))])


def quaternion_to_gibbs(q: ArrayLike) -> Array:
    """The axis times tan(angle / 2). A half turn has none, and is an error."""
    unit = _canonical(q)
    if unit[0] < 1e-15:  # zero, but for rounding
        raise InsError("A half turn has no Gibbs vector: its length would be infinite.")
    return np.asarray(unit[1:] / unit[0])


def _pair_to_quaternion(pair: Any) -> Array:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InsError(f"axis_angle takes a pair (axis, angle), not {pair!r:.80}.")
    return axis_angle_to_quaternion(*pair)


_NAMED: dict[str, tuple[Callable[[Any], Array], Callable[[Array], Any]]] = {
    "matrix": (matrix_to_quaternion, quaternion_to_matrix),
    "quaternion": (_canonical, _canonical),
    "axis_angle": (_pair_to_quaternion, quaternion_to_axis_angle),
    "rotation_vector": (rotation_vector_to_quaternion, quaternion_to_rotation_vector),
    "gibbs": (gibbs_to_quaternion, quaternion_to_gibbs),
}
_REPRESENTATIONS = _NAMED | {
    name: (partial(euler_to_quaternion, sequence=name), partial(quaternion_to_euler, sequence=name))
    for name in _euler.SEQUENCES
}


def convert(rotation: Any, source: str, target: str) -> Any:
    """A rotation in another representation.

    Each is "matrix", "quaternion", "axis_angle" (a pair), "rotation_vector", "gibbs", or an Euler
    sequence such as "ZYX".
    """
    for name in source, target:
        if not isinstance(name, str) or name not in _REPRESENTATIONS:
            known = ", ".join(_NAMED)
            raise InsError(f"{name!r:.80} is none of {known}, nor an Euler sequence such as ZYX.")
    return _REPRESENTATIONS[target][1](_REPRESENTATIONS[source][0](rotation))
