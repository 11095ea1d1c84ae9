"""Velocity: over the Earth, in the body, and at rest."""

from __future__ import annotations

from ins_node._compiled import kernel
from ins_node.aids.contract import Event
from ins_node.aids.situation import (
    ACQUIRING,
    AT_REST,
    BODY_VELOCITY,
    LOST,
    POSITION,
    SENSOR,
    Situation,
    ever_held,
    held,
)
from ins_node.geometry.vector import (
    norm,
    vec,
)
from ins_node.inertial import states, update
from ins_node.inertial.estimator import (
    Estimator,
    local_axes,
)
from ins_node.navigator import hooks
from ins_node.navigator.hooks import FOLLOWERS, KINDS
from ins_node.navigator.hypothesis import Hypothesis
from ins_node.navigator.supervisor import modes, verdicts
from ins_node.navigator.supervisor.position import FAR_PATIENCE_S

_TRACKED_S = 2.0  # a position this recent shows that the filter is right
_PATIENCE_S = 5.0  # longer than a receiver's glitch
_SKID_S = 3.0  # longer than wheels spin or skid
_STILL_S = 2.0  # longer than a bump
_FRESH_S = 0.5  # a few intervals of a sensor of speed
# A gentle start gains this speed before it shows, and tilts as the gyros would in this time.
_MISSED_MPS, _MISSED_S = 0.03, 30.0

_observe = hooks.observer(BODY_VELOCITY)


@kernel
def take_over_earth(hypothesis: Hypothesis, source: int) -> None:
    estimator, situation = hypothesis["estimator"], hypothesis["situation"]
    # While the positions are being rejected, so may the velocity be, for as long.
    patience_s = _PATIENCE_S if held(estimator, situation, POSITION, _TRACKED_S) else FAR_PATIENCE_S
    if not verdicts.try_fuse(hypothesis, source) and verdicts.locked_out(
        hypothesis, source, patience_s
    ):
        verdicts.note_reset(hypothesis, source)
        update.reset(estimator, states.VELOCITY)
        modes.happen(situation, modes.MOVED)


@kernel
def take_in_body(hypothesis: Hypothesis, source: int, event: Event) -> bool:
    """Returns whether the assumption that follows it has yet to act."""
    estimator, situation = hypothesis["estimator"], hypothesis["situation"]
    sensor, first = KINDS[source] == SENSOR, False
    if sensor:
        situation["body_speed_mps"] = norm(vec(event["value"]))
        first = situation["position"] in (LOST, ACQUIRING) or not ever_held(
            situation, BODY_VELOCITY
        )
    if not first and (
        verdicts.try_fuse(hypothesis, source)
        or held(estimator, situation, POSITION, _TRACKED_S)
        or not verdicts.locked_out(hypothesis, source, _SKID_S)
    ):
        return True
    verdicts.note_reset(hypothesis, source)
    # Twice, since how velocity is tied to attitude and mounting depends on the new velocity.
    for _ in range(2 if sensor else 1):
        update.begin(estimator)
        for each in (source, FOLLOWERS[source]):
            _observe(hypothesis, each, event)
        update.reset(estimator, states.VELOCITY)
    modes.happen(situation, modes.VELOCITY_FOUND)
    return False


@kernel
def take_rest(hypothesis: Hypothesis, source: int) -> bool:
    """The IMU is quiet. Returns whether the vehicle is at rest."""
    estimator, situation = hypothesis["estimator"], hypothesis["situation"]
    if estimator["rows"]["count"] == 0 or verdicts.try_fuse(hypothesis, source):
        modes.happen(situation, modes.STOPPED)
        return True
    sure = situation["stays_put"] or held(estimator, situation, BODY_VELOCITY, _FRESH_S)
    if sure and verdicts.locked_out(hypothesis, source, _STILL_S):
        verdicts.note_reset(hypothesis, source)
        update.reset(estimator, states.VELOCITY)
    leave_rest(estimator, situation)
    return False


@kernel
def leave_rest(estimator: Estimator, situation: Situation) -> None:
    if situation["motion"] == AT_REST and not situation["stays_put"]:
        situation["left_rest_ns"] = estimator["stamp_ns"]
        covariance, tilt = estimator["covariance"], estimator["noise"][states.ATTITUDE] * _MISSED_S
        for axis_e in local_axes(estimator)[:2]:
            states.add_along(covariance, states.VELOCITY, axis_e, _MISSED_MPS**2)
            states.add_along(covariance, states.ATTITUDE, axis_e, tilt)
    modes.happen(situation, modes.MOVED)
