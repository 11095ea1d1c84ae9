"""Small matrix products for kernels. numba's own would need scipy, and is slower at this size."""

from __future__ import annotations

import numpy as np

from ins_node._compiled import kernel, kernel_or
from ins_node._types import Array


def _add_product_numpy(out: Array, a: Array, b: Array, factor: float) -> None:
    out += factor * (a @ b[: a.shape[1], : out.shape[1]])


@kernel_or(_add_product_numpy)
def add_product(out: Array, a: Array, b: Array, factor: float) -> None:
    """out += factor a b, using the top left corner of `b`. It skips zeros in `a`."""
    for i in range(a.shape[0]):
        for k in range(a.shape[1]):
            weight = factor * a[i, k]
            if weight != 0.0:
                for j in range(out.shape[1]):
                    out[i, j] += weight * b[k, j]


def _copy_numpy(out: Array, a: Array) -> None:
    out[...] = a[: out.shape[0], : out.shape[1]]


@kernel_or(_copy_numpy)
def copy_matrix(out: Array, a: Array) -> None:
    """Fill `out` from the top left corner of `a`."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = a[i, j]


def _transposed_numpy(a: Array) -> Array:
    return a.T.copy()


@kernel_or(_transposed_numpy)
def transposed(a: Array) -> Array:
    out = np.empty((a.shape[1], a.shape[0]))
    for i in range(a.shape[1]):
        for j in range(a.shape[0]):
            out[i, j] = a[j, i]
    return out


def _symmetrize_numpy(out: Array, a: Array) -> None:
    out[: len(a), : len(a)] = 0.5 * (a + a.T)


@kernel_or(_symmetrize_numpy)
def symmetrize(out: Array, a: Array) -> None:
    for i in range(len(a)):
        for j in range(i + 1):
            out[i, j] = out[j, i] = 0.5 * (a[i, j] + a[j, i])


def _inner_numpy(a: Array, b: Array) -> float:
    return float(a[: len(b)] @ b)


@kernel_or(_inner_numpy)
def inner(a: Array, b: Array) -> float:
    """Of `b` with the start of `a`."""
    total = 0.0
    for i in range(len(b)):
        total += a[i] * b[i]
    return total


def _scale_cross_numpy(a: Array, size: int, at: int, factor: float) -> None:
    a[at, :size] *= factor
    a[:size, at] *= factor


@kernel_or(_scale_cross_numpy)
def scale_cross(a: Array, size: int, at: int, factor: float) -> None:
    """One row and the same column."""
    for i in range(size):
        a[at, i] *= factor
        a[i, at] *= factor


def _scale_columns_numpy(a: Array, factors: Array, newer: Array) -> None:
    np.copyto(factors, newer, where=newer >= 0.0)
    a *= factors[: a.shape[1]]


@kernel_or(_scale_columns_numpy)
def scale_columns(a: Array, factors: Array, newer: Array) -> None:
    """By the factors, each of which is first replaced by a `newer` one that is not negative."""
    for j in range(a.shape[1]):
        factors[j] = newer[j] if newer[j] >= 0.0 else factors[j]
        for i in range(a.shape[0]):
            a[i, j] *= factors[j]


def _add_square_numpy(out: Array, a: Array) -> None:
    out[: len(a), : len(a)] += np.outer(a, a)


@kernel_or(_add_square_numpy)
def add_square(out: Array, a: Array) -> None:
    """Add a a' to the top left corner."""
    for i in range(len(a)):
        for j in range(len(a)):
            out[i, j] += a[i] * a[j]


@kernel
def product(a: Array, b: Array) -> Array:
    out = np.zeros((a.shape[0], b.shape[1]))
    add_product(out, a, b, 1.0)
    return out


@kernel
def corner(a: Array, rows: int, columns: int) -> Array:
    out = np.empty((rows, columns))
    copy_matrix(out, a)
    return out


def _border_numpy(covariance: Array, top: Array) -> None:
    rows, size = top.shape
    covariance[:rows, :size], covariance[:size, :rows] = top, top.T


@kernel_or(_border_numpy)
def _border(covariance: Array, top: Array) -> None:
    """Set the leading rows, and the leading columns to match."""
    for i in range(top.shape[0]):
        for j in range(top.shape[1]):
            covariance[i, j] = covariance[j, i] = top[i, j]


@kernel
def transform(covariance: Array, size: int, change: Array) -> None:
    """P becomes (I + D) P (I + D)', where `change` holds the top left corner of D."""
    top = corner(covariance, len(change), size)
    add_product(top, change, covariance, 1.0)
    left = transposed(top)
    square = corner(left, len(change), len(change))
    add_product(square, change, left, 1.0)
    _border(covariance, top)
    symmetrize(covariance, square)


@kernel
def invert(a: Array) -> float:
    """Inverts a positive definite matrix in place. Returns its determinant, or 0 if it is none."""
    determinant = 1.0
    for k in range(len(a)):
        pivot = float(a[k, k])
        if not pivot > 0.0:
            return 0.0
        determinant *= pivot
        a[k, k] = 1.0
        for j in range(len(a)):
            a[k, j] /= pivot
        for i in range(len(a)):
            if i != k:
                factor, a[i, k] = a[i, k], 0.0
                for j in range(len(a)):
                    a[i, j] -= factor * a[k, j]
    return determinant
