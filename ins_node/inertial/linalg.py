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


def _inner_numpy(a: Array, b: Array) -> float:
    return float(a[: len(b)] @ b)


@kernel_or(_inner_numpy)
def inner(a: Array, b: Array) -> float:
    """Of `b` with the start of `a`."""
    total = 0.0
    for i in range(len(b)):
        total += a[i] * b[i]
    return total


def _combined_numpy(rows: Array, weights: Array) -> Array:
    return np.asarray(weights[: len(rows)] @ rows)


@kernel_or(_combined_numpy)
def combined(rows: Array, weights: Array) -> Array:
    """The sum of the rows, each times its weight."""
    out = np.zeros(rows.shape[1])
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            out[j] += weights[i] * rows[i, j]
    return out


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


def _transform_numpy(covariance: Array, size: int, change: Array) -> None:
    count, width = change.shape
    top = covariance[:count, :size] + change @ covariance[:width, :size]
    square = top[:, :count] + top[:, :width] @ change.T
    top[:, :count] = 0.5 * (square + square.T)
    covariance[:count, :size], covariance[:size, :count] = top, top.T


@kernel_or(_transform_numpy)
def transform(covariance: Array, size: int, change: Array) -> None:
    """P becomes (I + D) P (I + D)', where `change` holds the top left corner of D."""
    count, width = change.shape
    first = 0  # rows of zeros before it change nothing
    while first < count and not _has_any(change, first):
        first += 1
    top = np.empty((count - first, size + count - first))  # those rows, and then their square
    for i in range(count - first):
        for j in range(size):
            top[i, j] = covariance[first + i, j]
        for k in range(width):
            weight = change[first + i, k]
            if weight != 0.0:
                for j in range(size):
                    top[i, j] += weight * covariance[k, j]
    for j in range(count - first):
        for i in range(j + 1):
            top[i, size + j] = top[i, first + j]
        for k in range(width):
            weight = change[first + j, k]
            if weight != 0.0:
                for i in range(j + 1):
                    top[i, size + j] += weight * top[i, k]
    for i in range(count - first):
        for j in range(size):
            covariance[first + i, j] = covariance[j, first + i] = top[i, j]
    for j in range(count - first):
        for i in range(j + 1):
            covariance[first + i, first + j] = covariance[first + j, first + i] = top[i, size + j]


@kernel
def _has_any(a: Array, row: int) -> bool:
    for j in range(a.shape[1]):  # noqa: SIM110  (numba has no generators)
        if a[row, j]:
            return True
    return False


def _joseph_numpy(covariance: Array, gain: Array, jacobian: Array, noise: Array) -> None:
    count, size = gain.shape
    own, jacobian = covariance[:size, :size], jacobian[:count, :size]
    own -= gain.T @ (jacobian @ own)
    own -= (own @ jacobian.T - gain.T @ noise) @ gain
    own[...] = 0.5 * (own + own.T)


@kernel_or(_joseph_numpy)
def joseph(covariance: Array, gain: Array, jacobian: Array, noise: Array) -> None:
    """P becomes (I - K H) P (I - K H)' + K R K', where `gain` is K'."""
    count, size = gain.shape
    work = np.zeros((2 * count, size))  # H P, and then the transpose of (I - K H) P H' - K R
    for row in range(count):
        for k in range(size):
            weight = jacobian[row, k]
            if weight != 0.0:
                for j in range(size):
                    work[row, j] += weight * covariance[k, j]
    for row in range(count):
        for i in range(size):
            weight = gain[row, i]
            if weight != 0.0:
                for j in range(size):
                    covariance[i, j] -= weight * work[row, j]
    for row in range(count):
        for k in range(size):
            weight = jacobian[row, k]
            if weight != 0.0:
                for i in range(size):
                    work[count + row, i] += weight * covariance[i, k]
        for k in range(count):
            weight = noise[k, row]
            if weight != 0.0:
                for i in range(size):
                    work[count + row, i] -= weight * gain[k, i]
    for row in range(count):
        for i in range(size):
            weight = work[count + row, i]
            for j in range(size):
                covariance[i, j] -= weight * gain[row, j]
    for i in range(size):
        for j in range(i):
            covariance[i, j] = covariance[j, i] = 0.5 * (covariance[i, j] + covariance[j, i])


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
