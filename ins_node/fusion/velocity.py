"""Velocity: over the Earth, in the body, and at rest."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._types import Array
from ins_node.aids import pace
from ins_node.aids.contract import Event
from ins_node.aids.control_status import (
    ACQUIRING,
    AT_REST,
    BODY_VELOCITY,
    FRESH_S,
    FROM_GYROCOMPASS,
    LOST,
    PACE,
    PACE_SIGMA,
    SENSOR,
    TRACKED,
    VELOCITY,
    ControlStatus,
    ever_held,
    held,
)
from ins_node.filter import rows, update
from ins_node.filter.estimator import Estimator, is_carried, local_axes, q_eb, seconds_since
from ins_node.fusion import faults, gains, hooks, innovations, modes, resets, source_errors
from ins_node.fusion.hooks import FOLLOWERS, FRAMED, GATES, KINDS, LASTING_ROWS, PARTNERS, ROLES
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.geometry import wgs84
from ins_node.geometry.vector import axes, norm
from ins_node.inertial import mechanization, states

_STEP_MPS2 = (3.0, 20.0)  # a change of speed between these is a step; beyond, an outlier
_UNFELT_MPS2 = 0.005  # a start that a resting IMU does not feel shows at this rate
_STILL_S = 2.0  # longer than a bump
# A gentle start gains this speed before it shows, and tilts as the gyros would in this time.
_MISSED_MPS, _MISSED_S = 0.03, 30.0


@kernel
def is_witness(hypothesis: Hypothesis, source: int, event: Event) -> bool:
    """Of several sensors of velocity in the body, the first in the registry speaks for all."""
    estimator, memory = hypothesis["estimator"], hypothesis["memory"]
    if source > memory["witness"] and seconds_since(estimator, memory["witnessed_ns"]) < _STILL_S:
        return False
    memory["witness"], memory["witnessed_ns"] = source, estimator["stamp_ns"]
    control, pace_mps = hypothesis["control"], event["value"][PACE]
    status = control["statuses"][source]
    if FRAMED[source] and control["motion"] == AT_REST:  # what it sees may be what moves
        # Its pace is a running mean, which a fault takes a while to leave.
        sound = seconds_since(estimator, status["framed_ns"]) > 4.0 * pace.MEMORY_S
        sound = sound and not status["level"]["evidence"]
        elapsed_s = seconds_since(estimator, status["stamp_ns"]) if sound else 0.0
        pace_mps = max(pace_mps - 2.0 * event["sigma"][PACE_SIGMA], 0.0)
        pace_mps = min(pace_mps, control["body_speed_mps"] + _UNFELT_MPS2 * elapsed_s)
    control["body_speed_mps"] = pace_mps
    control["body_turn_rad_per_s"] = event["value"][3]
    return not (math.isnan(event["value"][0]) or estimator["blind_s"])


@kernel
def allow_for_step(hypothesis: Hypothesis, source: int, event: Event) -> None:
    """An IMU that is not much quicker than a sensor of speed may miss a step."""
    estimator, memory = hypothesis["estimator"], hypothesis["memory"]
    status = hypothesis["control"]["statuses"][source]
    step_mps, memory["speed_mps"] = abs(event["value"][0] - memory["speed_mps"]), event["value"][0]
    elapsed_s = seconds_since(estimator, status["stamp_ns"])
    noise_mps = GATES[source] * math.sqrt(estimator["rows"]["allowance"][0])
    if _STEP_MPS2[0] * elapsed_s + noise_mps < step_mps < _STEP_MPS2[1] * elapsed_s:
        missed_mps = step_mps * min(1.0, estimator["interval_s"] / elapsed_s) ** 2
        forward_e = axes(q_eb(estimator))[0]
        states.add_along(estimator["covariance"], states.VELOCITY, forward_e, missed_mps**2)


@kernel
def take(hypothesis: Hypothesis, source: int, event: Event) -> bool:
    """Returns whether the assumption that follows it has yet to act."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    if KINDS[source] == SENSOR and ROLES[source] == BODY_VELOCITY:
        unknown = control["position"] in (LOST, ACQUIRING) or not ever_held(control, BODY_VELOCITY)
        if (
            unknown
            and not faults.excluded(control, source)
            and estimator["rows"]["pregate_ratio"] <= 1.0
        ):
            _reset(hypothesis, source, event)
            return False
    gains.try_fuse(hypothesis, source)
    if source == hypothesis["memory"]["witness"] and control["statuses"][source]["level"]["faulty"]:
        _take_back_onset(estimator, hypothesis["memory"]["slip_corrections"])
    return True


@kernel
def _take_back_onset(estimator: Estimator, corrections: Array) -> None:
    """A slip passes the gate as it sets in. Else the exclusion filter would drift after it."""
    if not corrections[states.VELOCITY]:
        return
    update.begin(estimator)
    rows.set_row(estimator, 0, -1.0, 0.5)  # up to all of them may have been right
    gain = update.no_gain(estimator)
    for i in range(len(corrections)):
        gain[0, i], corrections[i] = corrections[i], 0.0
    update.apply(estimator, gain)


@kernel
def believe(hypothesis: Hypothesis, source: int, event: Event) -> None:
    """Reset to an excluded velocity, and inflate the attitude that could have led away from it."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    status = control["statuses"][source]
    tilt_rad = min(
        status["innovation_size"] / (1.0 + status["level"]["disagreed_s"]) / wgs84.STANDARD_GRAVITY,
        resets.SUSPECT_TILT_RAD,
    )
    heading_rad = 0.0
    sure = control["heading_source"] == FROM_GYROCOMPASS or is_carried(estimator)
    if ROLES[source] == VELOCITY and not sure:
        speed_mps = max(norm(mechanization.get_ecef(estimator["strapdown"])[1]), 1e-9)
        heading_rad = min(status["innovation_size"] / speed_mps, resets.SUSPECT_HEADING_RAD)
    resets.inflate(estimator, 0.0, 0.0, tilt_rad, heading_rad)
    modes.happen(control, modes.MOVED)
    # A constraint that came with a measurement is believed together with it.
    measured = event["stamp_ns"] != 0 and event["source"] == PARTNERS[source] != source
    if measured:
        innovations.note_reset(hypothesis, source)
    _reset(hypothesis, PARTNERS[source] if measured else source, event)


@kernel
def _reset(hypothesis: Hypothesis, source: int, event: Event) -> None:
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    source_errors.forget(estimator, control["statuses"][source], LASTING_ROWS[source])
    # Twice, since how velocity is tied to attitude and mounting depends on the new velocity.
    for turn in range(2):
        update.begin(estimator)
        hooks.observe(hypothesis, source, event)
        if turn == 0:
            innovations.note_reset(hypothesis, source)
        if FOLLOWERS[source] >= 0 and ROLES[FOLLOWERS[source]] == BODY_VELOCITY:
            hooks.observe(hypothesis, FOLLOWERS[source], event)
            faults.clear(control["statuses"][FOLLOWERS[source]]["level"])
        update.reset(estimator, states.VELOCITY)
    if KINDS[source] == SENSOR:
        modes.happen(control, modes.VELOCITY_FOUND)


@kernel
def take_rest(hypothesis: Hypothesis, source: int) -> bool:
    """The IMU is quiet. Returns whether the vehicle is at rest."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    if estimator["rows"]["count"] == 0 or gains.try_fuse(hypothesis, source):
        modes.happen(control, modes.STOPPED)
        return True
    if (
        control["stays_put"]
        and control["position"] != TRACKED
        and control["statuses"][source]["level"]["disagreed_s"] >= _STILL_S
    ):
        innovations.note_reset(hypothesis, source)
        update.reset(estimator, states.VELOCITY)
    leave_rest(estimator, control)
    return False


@kernel
def leave_rest(estimator: Estimator, control: ControlStatus) -> None:
    leaves = control["motion"] == AT_REST and not control["stays_put"]
    if leaves:
        control["left_rest_ns"] = estimator["stamp_ns"]
    # Where a sensor of speed still reads zero, no gentle start has been missed.
    vouched = held(estimator, control, BODY_VELOCITY, FRESH_S) and not control["body_speed_mps"]
    if leaves and not vouched:
        covariance, tilt = estimator["covariance"], estimator["noise"][states.ATTITUDE] * _MISSED_S
        for axis_e in local_axes(estimator)[:2]:
            states.add_along(covariance, states.VELOCITY, axis_e, _MISSED_MPS**2)
            states.add_along(covariance, states.ATTITUDE, axis_e, tilt)
    modes.happen(control, modes.MOVED)
