"""The algebra of Hamilton quaternions, scalar first: (w, x, y, z). Public.

Only `rotate` takes a quaternion as a rotation. The rest hold for any length.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from transforms3d.quaternions import qconjugate, qmult, rotate_vector

from ins_node._types import Array
from ins_node.errors import InsError
from ins_node.geometry import _checks

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

__all__ = [
    "conjugate",
    "inverse",
    "left_matrix",
    "multiply",
    "norm",
    "normalize",
    "right_matrix",
    "rotate",
]


def _quaternion(q: ArrayLike) -> Array:
    return _checks.finite(q, "quaternion", (4,))


def multiply(p: ArrayLike, q: ArrayLike) -> Array:
    """The product p q, so that `multiply(q_ab, q_bc)` is `q_ac`."""
    return np.asarray(qmult(_quaternion(p), _quaternion(q)))


def conjugate(q: ArrayLike) -> Array:
    """(w, -x, -y, -z): `q_ba` for a unit `q_ab`."""
    return np.asarray(qconjugate(_quaternion(q)))


def norm(q: ArrayLike) -> float:
    """The length."""
    return math.hypot(*_quaternion(q))  # transforms3d 0.3 gives its square


def normalize(q: ArrayLike) -> Array:
    """The quaternion of length 1 with the same direction."""
    return _checks.unit(q, "quaternion", 4)


def inverse(q: ArrayLike) -> Array:
    """The quaternion whose product with q is 1."""
    length = norm(q)
    if length == 0:
        raise InsError("The quaternion is zero, so it has no inverse.")
    return conjugate(q) / length / length  # transforms3d 0.4 divides only once


def rotate(q_ab: ArrayLike, v_b: ArrayLike) -> Array:
    """The vector's coordinates in frame a. The quaternion is normalised first."""
    return np.asarray(rotate_vector(_checks.finite(v_b, "vector", (3,)), normalize(q_ab)))


def left_matrix(p: ArrayLike) -> Array:
    """The 4 x 4 matrix with `left_matrix(p) @ q == multiply(p, q)`."""
    return np.column_stack([multiply(p, basis) for basis in np.eye(4)])


def right_matrix(q: ArrayLike) -> Array:
    """The 4 x 4 matrix with `right_matrix(q) @ p == multiply(p, q)`."""
    return np.column_stack([multiply(basis, q) for basis in np.eye(4)])
