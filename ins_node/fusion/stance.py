"""A foot's stance phases, which hold its velocity and its tilt from step to step."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._types import Vec3
from ins_node.aids.contract import Event
from ins_node.aids.control_status import LONGEST_SWING_S, STANCE
from ins_node.filter import propagation, update
from ins_node.filter.estimator import Estimator, local_axes, seconds_since, variance_along
from ins_node.fusion import gains, hooks, innovations, resets
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.geometry.vector import norm, store, vec
from ins_node.inertial import states

_TILT = 3  # the first of two rows, after those of the velocity
# The share of a clipped turn that is lost. It tilts a stride, and its axis leans from the level.
_LOST_SHARE, _STRIDE_M, _LEAN_RAD = 0.2, 1.0, 0.1


@kernel
def take(hypothesis: Hypothesis, source: int, event: Event) -> None:
    """A swing may pass for a stance. But no swing lasts long, so after that the filter is wrong."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    if not gains.try_fuse(hypothesis, source):
        still_ns = max(control["held_ns"][STANCE], control["left_rest_ns"], estimator["began_ns"])
        if seconds_since(estimator, still_ns) < LONGEST_SWING_S:
            return
        _reset(hypothesis, source, event)
    now_ns = estimator["stamp_ns"]
    control["held_ns"][STANCE] = control["constrained_ns"] = control["climb_ns"] = now_ns


@kernel
def _reset(hypothesis: Hypothesis, source: int, event: Event) -> None:
    """Level it again and stop it. Whatever tilted it may have turned it as far."""
    estimator = hypothesis["estimator"]
    residual, gain = estimator["rows"]["residual"], update.no_gain(estimator)
    strayed_m = 0.5 * norm(vec(residual)) * LONGEST_SWING_S
    resets.inflate(estimator, strayed_m, 0.0, 0.0, math.hypot(residual[_TILT], residual[_TILT + 1]))
    innovations.note_reset(hypothesis, source)
    for row in range(_TILT, _TILT + 2):
        store(gain[row], local_axes(estimator)[row - _TILT], states.ATTITUDE)
    update.apply(estimator, gain)
    for _ in range(2):  # the first ties the new velocity to the heading, by the old speed
        update.begin(estimator)
        hooks.observe(hypothesis, source, event)
        update.reset(estimator, states.VELOCITY)


@kernel
def allow_for_clipping(estimator: Estimator, gyro: Vec3, dt_s: float) -> None:
    """A gyro clips alike in each stride, so the sigmas add up, and not the variances."""
    propagation.propagate(estimator)  # before the clipped axis has turned away
    down, lost_rad = local_axes(estimator)[2], _LOST_SHARE * norm(gyro) * dt_s
    for at, more in (
        (states.ATTITUDE, _LEAN_RAD * lost_rad),
        (states.POSITION, _STRIDE_M * lost_rad),
    ):
        sigma = math.sqrt(variance_along(estimator, at, down))
        states.add_along(estimator["covariance"], at, down, (sigma + more) ** 2 - sigma**2)
