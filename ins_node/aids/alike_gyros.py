"""The three gyros of one IMU have biases of about one size.

After a start in motion, gravity soon reveals the two level ones, while that about the vertical
stays as uncertain as the worst part of its grade. The two show what kind of part this one is.
"""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._types import Vec3
from ins_node.aids.contract import AidState, Event, Module, Source
from ins_node.aids.control_status import ASSUMPTION, OTHER, ControlStatus
from ins_node.filter import rows
from ins_node.filter.estimator import Estimator, local_axes, variance_along
from ins_node.geometry.vector import dot, store, unrotate, vec
from ins_node.inertial import mechanization, states

_MARGIN = 3.0  # on their size. Two make a poor sample: 1 % of parts then lie beyond three sigmas
_GAIN = 4.0  # it must narrow the variance this many times to be worth assuming


@kernel
def _vertical_and_sigma(estimator: Estimator) -> tuple[Vec3, float]:
    q_ep, squares = mechanization.get_ecef(estimator["strapdown"])[2], 0.0
    north, east, down = local_axes(estimator)
    for axis_e in (north, east):
        axis_p = unrotate(q_ep, axis_e)
        squares += dot(vec(estimator["estimate"], states.GYRO), axis_p) ** 2
        squares += variance_along(estimator, states.GYRO, axis_p)
    return unrotate(q_ep, down), _MARGIN * math.sqrt(squares / 2.0)


@kernel
def _narrows(estimator: Estimator, control: ControlStatus, state: AidState, _: Event) -> bool:
    down_p, sigma = _vertical_and_sigma(estimator)
    return variance_along(estimator, states.GYRO, down_p) > _GAIN * sigma**2


@kernel
def _observe(estimator: Estimator, control: ControlStatus, state: AidState, _: Event) -> None:
    down_p, sigma = _vertical_and_sigma(estimator)
    offset = dot(vec(estimator["estimate"], states.GYRO), down_p)
    store(rows.set_row(estimator, 0, offset, sigma), down_p, states.GYRO)


_SOURCE = Source(
    "alike_gyros", ASSUMPTION, OTHER, prepare=_narrows, observe=_observe, rows=1, gate=3.0
)
MODULE: Module[AidState, None] = Module("alike_gyros", AidState, [_SOURCE])
