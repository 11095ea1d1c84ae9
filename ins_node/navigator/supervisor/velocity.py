"""Velocity: over the Earth, in the body, and at rest."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node.aids.contract import Event
from ins_node.aids.control_status import (
    ACQUIRING,
    AT_REST,
    BODY_VELOCITY,
    FROM_GYROCOMPASS,
    LOST,
    PACE,
    SENSOR,
    TRACKED,
    VELOCITY,
    ControlStatus,
    ever_held,
)
from ins_node.filter import update
from ins_node.filter.estimator import (
    Estimator,
    local_axes,
    seconds_since,
)
from ins_node.geometry import wgs84
from ins_node.geometry.vector import (
    norm,
)
from ins_node.inertial import mechanization, states
from ins_node.navigator import hooks
from ins_node.navigator.hooks import FOLLOWERS, KINDS, PARTNERS, ROLES
from ins_node.navigator.hypothesis import Hypothesis
from ins_node.navigator.supervisor import fusion, modes, position, verdicts

_PROBATION_S = 0.5  # several measurements, so that it is not let back in by a passing match
_DISPUTED_S = 0.3  # likewise, before it is left out
_STILL_S = 2.0  # longer than a bump
# A gentle start gains this speed before it shows, and tilts as the gyros would in this time.
_MISSED_MPS, _MISSED_S = 0.03, 30.0

_observe = hooks.observer(lambda s: s.role in (VELOCITY, BODY_VELOCITY) and not s.place_frame)


@kernel
def is_witness(hypothesis: Hypothesis, source: int, event: Event) -> bool:
    """Of several sensors of velocity in the body, the first in the registry speaks for all."""
    estimator, memory = hypothesis["estimator"], hypothesis["supervisor"]
    if source > memory["witness"] and seconds_since(estimator, memory["witnessed_ns"]) < _STILL_S:
        return False
    memory["witness"], memory["witnessed_ns"] = source, estimator["stamp_ns"]
    hypothesis["control"]["body_speed_mps"] = event["value"][PACE]
    return not math.isnan(event["value"][0])


@kernel
def take(hypothesis: Hypothesis, source: int, event: Event) -> bool:
    """Returns whether the assumption that follows it has yet to act."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    status = control["statuses"][source]
    if KINDS[source] == SENSOR and ROLES[source] == BODY_VELOCITY:
        unknown = control["position"] in (LOST, ACQUIRING) or not ever_held(control, BODY_VELOCITY)
        if (
            unknown
            and not verdicts.suspended(control, source)
            and estimator["rows"]["pregate_ratio"] <= 1.0
        ):
            _reset(hypothesis, source, event)
            return False
    fusion.try_fuse(hypothesis, source)
    if (
        status["level"]["odds_s"] >= _DISPUTED_S
        and status["disagrees"]
        and not status["probation_s"]
    ):
        verdicts.put_on_probation(status, _PROBATION_S)
    return True


@kernel
def believe(hypothesis: Hypothesis, source: int, event: Event) -> None:
    """Take a disputed velocity as true, and doubt the attitude that could have led away from it."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    level = control["statuses"][source]["level"]
    tilt_rad = min(
        level["innovation_size"] / (1.0 + level["odds_s"]) / wgs84.STANDARD_GRAVITY,
        position.SUSPECT_TILT_RAD,
    )
    heading_rad = 0.0
    if ROLES[source] == VELOCITY and control["heading_source"] != FROM_GYROCOMPASS:
        speed_mps = max(norm(mechanization.get_ecef(estimator["strapdown"])[1]), 1e-9)
        heading_rad = min(level["innovation_size"] / speed_mps, position.SUSPECT_HEADING_RAD)
    position.inflate(estimator, 0.0, 0.0, tilt_rad, heading_rad)
    modes.happen(control, modes.MOVED)
    # A constraint that came with a measurement is believed together with it.
    measured = event["stamp_ns"] != 0 and event["source"] == PARTNERS[source] != source
    if measured:
        verdicts.note_reset(hypothesis, source)
    _reset(hypothesis, PARTNERS[source] if measured else source, event)


@kernel
def _reset(hypothesis: Hypothesis, source: int, event: Event) -> None:
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    # Twice, since how velocity is tied to attitude and mounting depends on the new velocity.
    for turn in range(2):
        update.begin(estimator)
        _observe(hypothesis, source, event)
        if turn == 0:
            verdicts.note_reset(hypothesis, source)
        if FOLLOWERS[source] >= 0 and ROLES[FOLLOWERS[source]] == BODY_VELOCITY:
            _observe(hypothesis, FOLLOWERS[source], event)
            control["statuses"][FOLLOWERS[source]]["probation_s"] = 0.0
        update.reset(estimator, states.VELOCITY)
    if KINDS[source] == SENSOR:
        modes.happen(control, modes.VELOCITY_FOUND)


@kernel
def take_rest(hypothesis: Hypothesis, source: int) -> bool:
    """The IMU is quiet. Returns whether the vehicle is at rest."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    if estimator["rows"]["count"] == 0 or fusion.try_fuse(hypothesis, source):
        modes.happen(control, modes.STOPPED)
        return True
    if (
        control["stays_put"]
        and control["position"] != TRACKED
        and verdicts.locked_out(hypothesis, source, _STILL_S)
    ):
        verdicts.note_reset(hypothesis, source)
        update.reset(estimator, states.VELOCITY)
    leave_rest(estimator, control)
    return False


@kernel
def leave_rest(estimator: Estimator, control: ControlStatus) -> None:
    if control["motion"] == AT_REST and not control["stays_put"]:
        control["left_rest_ns"] = estimator["stamp_ns"]
        covariance, tilt = estimator["covariance"], estimator["noise"][states.ATTITUDE] * _MISSED_S
        for axis_e in local_axes(estimator)[:2]:
            states.add_along(covariance, states.VELOCITY, axis_e, _MISSED_MPS**2)
            states.add_along(covariance, states.ATTITUDE, axis_e, tilt)
    modes.happen(control, modes.MOVED)
