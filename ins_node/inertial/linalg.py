"""Small matrix products for kernels. numba's own would need scipy, and is slower at this size."""

from __future__ import annotations

import numpy as np

from ins_node._compiled import kernel, kernel_or
from ins_node._types import Array


def _add_product_numpy(out: Array, a: Array, b: Array, factor: float) -> None:
    out[: len(a)] += factor * (a @ b[: a.shape[1]])


@kernel_or(_add_product_numpy)
def add_product(out: Array, a: Array, b: Array, factor: float) -> None:
    """out += factor a b, using the leading rows of `out` and `b`. It skips zeros in `a`."""
    for i in range(a.shape[0]):
        for k in range(a.shape[1]):
            weight = factor * a[i, k]
            if weight != 0.0:
                for j in range(b.shape[1]):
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
    out[...] = 0.5 * (a + a.T)


@kernel_or(_symmetrize_numpy)
def symmetrize(out: Array, a: Array) -> None:
    for i in range(len(a)):
        for j in range(i + 1):
            out[i, j] = out[j, i] = 0.5 * (a[i, j] + a[j, i])


@kernel
def product(a: Array, b: Array) -> Array:
    out = np.zeros((a.shape[0], b.shape[1]))
    add_product(out, a, b, 1.0)
    return out


@kernel
def transform(covariance: Array, change: Array) -> None:
    """P becomes (I + D) P (I + D)', where `change` holds the leading rows of D."""
    add_product(covariance, change, covariance.copy(), 1.0)
    half = transposed(covariance)
    add_product(half, change, half.copy(), 1.0)
    symmetrize(covariance, half)


@kernel
def inverse3(a: Array) -> tuple[Array, float]:
    """The inverse of a symmetric 3 x 3 matrix, and its determinant."""
    out = np.empty((3, 3))
    for i in range(3):
        for j in range(3):
            i1, i2, j1, j2 = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
            out[i, j] = a[i1, j1] * a[i2, j2] - a[i1, j2] * a[i2, j1]
    determinant = float(a[0, 0] * out[0, 0] + a[0, 1] * out[0, 1] + a[0, 2] * out[0, 2])
    if determinant > 0.0:
        for i in range(3):
            for j in range(3):
                out[i, j] /= determinant
    return out, determinant
