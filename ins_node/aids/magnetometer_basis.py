"""The readings that a heading rests on, averaged as the filter has weighed them.

When more is learnt of the iron, this tells how far those readings were off. The heading turns by
just that, and keeps what it had gained from averaging them.
"""

from __future__ import annotations

import math
from typing import Annotated, TypedDict

from ins_node._compiled import kernel
from ins_node._records import Floats3
from ins_node._types import Array, Quat, Vec3
from ins_node.geometry.vector import add_scaled, axes, conjugate, dot, store, sub, vec, wrap


class Basis(TypedDict):
    level: Annotated[Array, 2]  # the readings along the level axes of g, which the gyros carry
    axes_p: Annotated[Array, 2, 3]  # those axes
    offset_p: Floats3  # the iron that was last allowed for


@kernel
def add(basis: Basis, field_p: Vec3, q_gp: Quat, share: float) -> None:
    axes_p = axes(conjugate(q_gp))
    for i in range(2):
        basis["level"][i] += share * (dot(axes_p[i], field_p) - basis["level"][i])
        mean_p = vec(basis["axes_p"][i])
        store(basis["axes_p"][i], add_scaled(mean_p, sub(axes_p[i], mean_p), share))


@kernel
def _bearing_rad(basis: Basis, offset_p: Vec3) -> float:
    x = basis["level"][0] - dot(vec(basis["axes_p"][0]), offset_p)
    return math.atan2(basis["level"][1] - dot(vec(basis["axes_p"][1]), offset_p), x)


@kernel
def turn_rad(basis: Basis, offset_p: Vec3) -> float:
    """How far clockwise the heading should turn, if this is the iron."""
    return wrap(_bearing_rad(basis, vec(basis["offset_p"])) - _bearing_rad(basis, offset_p))
