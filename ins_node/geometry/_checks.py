"""Turns what a caller passes into finite float64 values, or says what is wrong with it."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ins_node._types import Array
from ins_node.errors import InsError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_ORTHONORMAL_WITHIN = 1e-5  # lets in float32, and matrices printed with six decimals


def finite(value: ArrayLike, name: str, shape: tuple[int, ...] | None = None) -> Array:
    try:
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InsError(f"The {name} must be numeric, not {value!r:.80}.") from None
    if shape is not None and array.shape != shape:
        raise InsError(f"The {name} must have the shape {shape}, not {array.shape}.")
    if not np.isfinite(array).all():
        raise InsError(f"The {name} must be finite, not {value!r:.80}.")
    return array


def number(value: float, name: str) -> float:
    return float(finite(value, name, ()))


def latitude(value_rad: float) -> float:
    checked = number(value_rad, "latitude")
    if abs(checked) > math.pi / 2 + 1e-15:
        raise InsError(f"A latitude of {checked:g} rad is beyond a pole. Is it in degrees?")
    return checked


def unit(value: ArrayLike, name: str, size: int) -> Array:
    array = finite(value, name, (size,))
    length = math.hypot(*array)  # neither overflows nor underflows on the way
    if length == 0:
        raise InsError(f"The {name} is zero, so it has no direction.")
    return array / length


def right_handed(value: ArrayLike) -> Array:
    matrix = finite(value, "matrix", (3, 3))
    if np.linalg.matrix_rank(matrix) < 3:
        raise InsError("The matrix is singular, so it is not a rotation.")
    if np.linalg.slogdet(matrix)[0] < 0:
        raise InsError("The matrix has a negative determinant: a reflection, not a rotation.")
    return matrix


def rotation_matrix(value: ArrayLike) -> Array:
    matrix = right_handed(value)
    error = np.abs(matrix.T @ matrix - np.eye(3)).max()
    if not error <= _ORTHONORMAL_WITHIN:
        raise InsError(
            f"The matrix is not a rotation: its columns are {error:.2g} from orthonormal. "
            "If it has only drifted, pass it through orthonormalize."
        )
    return matrix
