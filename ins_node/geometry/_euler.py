"""Euler angles from transforms3d, made exact at and near gimbal lock."""

from __future__ import annotations

import math
from itertools import product

import numpy as np
from transforms3d.euler import euler2mat, mat2euler

from ins_node._types import Array
from ins_node.errors import InsError

_TRIPLES = ["".join(axes) for axes in product("xyz", repeat=3) if axes[0] != axes[1] != axes[2]]
SEQUENCES = {axes.upper(): "r" + axes for axes in _TRIPLES} | {
    axes: "s" + axes for axes in _TRIPLES
}
_LOCKED_WITHIN_RAD = 1e-14  # rounding alone leaves a locked matrix a few 1e-16 away


def code(sequence: str) -> str:
    """transforms3d's name for a sequence."""
    if not isinstance(sequence, str) or sequence not in SEQUENCES:
        raise InsError(
            f"{sequence!r:.80} is not an Euler sequence. Give three axes with no two neighbours "
            "alike: in capitals for intrinsic (ZYX), in small letters for extrinsic (xyz)."
        )
    return SEQUENCES[sequence]


def angles_rad(matrix: Array, sequence: str) -> Array:
    axes = code(sequence)
    _, middle, last = mat2euler(matrix, axes)
    proper = sequence[0] == sequence[2]
    if proper and middle < 0:
        middle, last = -middle, last - math.copysign(math.pi, last)
    if abs(math.sin(middle) if proper else math.cos(middle)) < _LOCKED_WITHIN_RAD:
        last = 0.0
    # Near the lock each outer angle is mostly rounding, so two found apart do not give the matrix
    # back. The first is therefore whatever turn the other two leave over.
    others = euler2mat(0.0, middle, last, axes)
    turn = matrix @ others.T if sequence.isupper() else others.T @ matrix
    about = "xyz".index(sequence[0].lower())
    j, k = (about + 1) % 3, (about + 2) % 3
    return np.array([math.atan2(turn[k, j], turn[j, j]), middle + 0.0, last + 0.0])  # no -0.0
