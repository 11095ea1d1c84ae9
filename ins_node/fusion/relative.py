"""Poses in a frame of their own: when the frame is placed, and when it is given up.

Only their changes count, so a frame costs next to nothing to place again. That is done whenever
they and the solution have parted, whichever of the two has jumped.
"""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node.aids.contract import Event
from ins_node.aids.control_status import (
    BODY_VELOCITY,
    EITHER_FRAME,
    FRAME,
    FROM_MOTION,
    FROM_USER,
    LOST,
    MAP_FRAME,
    NEW_FRAME,
    NO_HEADING,
    PACE,
    POSITION,
    RESET,
    USED,
    ControlStatus,
    held,
)
from ins_node.filter import rows, update
from ins_node.filter.estimator import q_eb, seconds_since
from ins_node.fusion import faults, gains, hooks, innovations, modes, noise, resets, source_errors
from ins_node.fusion.hooks import FOLLOWERS, HEADINGS, LASTING_ROWS
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.geometry import wgs84
from ins_node.geometry.vector import norm, rotate, sub, vec
from ins_node.inertial import mechanization

_LEAP_RATIO = 2.0  # no drift takes it from agreement to this test ratio in one step
_LONGEST_STEP_S = 1.0
_LEAST_DOUBT_MPS = 0.3  # a smaller error of velocity would not have been an outlier


@kernel
def _is_elsewhere(control: ControlStatus, source: int, frame: int) -> bool:
    """Whether poses that may define map have to leave that to the Earth."""
    not_true = (NO_HEADING, FROM_USER, FROM_MOTION, HEADINGS[FOLLOWERS[source]])
    tied = control["on_earth"] or control["heading_source"] not in not_true
    return tied if frame == EITHER_FRAME else frame != MAP_FRAME


@kernel
def _place(hypothesis: Hypothesis, source: int, event: Event) -> bool:
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    status, measured = control["statuses"][source], estimator["rows"]
    update.begin(estimator)
    at, anchors, slot = hooks.place_frame(hypothesis, source, event), control["anchors"], 0
    status["framed_ns"], status["noise"]["pairs"] = estimator["stamp_ns"], -1
    status["framed_for"] = control["relocations"] if at else -1
    if not at:
        return False
    while anchors[slot] not in (0, at):
        slot += 1
    anchors[slot] = status["frame_at"] = at
    gain = update.no_gain(estimator)
    measured["residual"].fill(0.0)
    source_errors.forget(estimator, status, LASTING_ROWS[source])
    source_errors.add_to_rows(estimator, status, source)
    for row in range(len(gain)):
        for i in range(at, at + 6):
            gain[row, i] = measured["jacobian"][row, i]
    update.apply(estimator, gain)
    return True


@kernel
def carry(hypothesis: Hypothesis, source: int) -> None:
    """Give its frame the errors of the step that its aid has left in the rows."""
    estimator = hypothesis["estimator"]
    gain, status = update.no_gain(estimator), hypothesis["control"]["statuses"][source]
    for i in range(len(gain)):
        gain[i, status["frame_at"] + i] = 1.0
        first = i - i % 3  # these rows are in ECEF, so the worst of the three counts for each
        worst = max(noise.excess(status, first), noise.excess(status, first + 1))
        estimator["rows"]["variance"][i] *= max(worst, noise.excess(status, first + 2))
    update.shift(estimator, gain)
    rows.clear(estimator)


@kernel
def has_frame(hypothesis: Hypothesis, source: int, event: Event) -> bool:
    """Else this pose has gone into placing it."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    status, frame = control["statuses"][source], int(event["value"][FRAME])
    if status["role"] == POSITION:
        if not _is_elsewhere(control, source, frame):
            return True
        status["role"] = BODY_VELOCITY
        faults.clear(status["level"])
    suspended = faults.excluded(control, source)
    lost = control["position"] == LOST and not suspended
    if not (lost or frame == NEW_FRAME or status["framed_for"] != control["relocations"]):
        return True
    if lost:
        resets.inflate_after_loss(estimator)
        v_e = mechanization.get_ecef(estimator["strapdown"])[1]
        update.reset_velocity(estimator, v_e, resets.UNKNOWN_SPEED_MPS)
    if _place(hypothesis, source, event) and not suspended:
        innovations.note(hypothesis, source, RESET, 0.0)
        if lost:
            modes.happen(control, modes.VELOCITY_FOUND)
    return False


@kernel
def _keeps_failing(hypothesis: Hypothesis, source: int) -> bool:
    """Whether it has been distrusted, and fails on or is unproved, with none else to judge."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    status = control["statuses"][source]
    alone = hypothesis["memory"]["witness"] == source
    alone = alone and not held(estimator, control, POSITION, faults.PERSISTENT_S)
    level = status["level"]
    unproved = not hypothesis["memory"]["axes"]["confirmed"]
    fails = unproved or level["relapses"] + level["attempts"] > 2.0
    return alone and level["longest_s"] >= faults.PERSISTENT_S and fails


@kernel
def take(hypothesis: Hypothesis, source: int, event: Event) -> None:
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    status = control["statuses"][source]
    missed, agreed = status["disagrees"], status["outcome"] == USED
    if _keeps_failing(hypothesis, source):  # either it or the IMU has the whole way wrong
        elapsed_s = min(seconds_since(estimator, status["stamp_ns"]), _LONGEST_STEP_S)
        control["lost_sigma_m"] += event["value"][PACE] * elapsed_s
    if gains.try_fuse(hypothesis, source):
        modes.happen(control, modes.VELOCITY_FOUND)  # and so turns with the vehicle in a search
    elif not status["disagrees"]:
        return
    elif not missed:  # one alone may be an outlier
        status["leapt"] = agreed and status["test_ratio"] > _LEAP_RATIO
    elif _place(hypothesis, source, event):
        if status["leapt"]:
            innovations.note_reset(hypothesis, source)
        else:
            hypothesis["memory"]["weight"]["cost"] += faults.declare(status["level"])
        status["leapt"] = False


@kernel
def believe(hypothesis: Hypothesis, source: int, event: Event) -> None:
    """Take its steps as true: doubt the velocity, and the tilt that could have led away from it."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    v_e = mechanization.get_ecef(estimator["strapdown"])[1]
    residual_mps = norm(sub(rotate(q_eb(estimator), vec(event["value"])), v_e))
    residual_mps = resets.UNKNOWN_SPEED_MPS if math.isnan(residual_mps) else residual_mps
    residual_mps = min(max(residual_mps, _LEAST_DOUBT_MPS), resets.UNKNOWN_SPEED_MPS)
    drift_s = 1.0 + control["statuses"][source]["level"]["disagreed_s"]
    tilt_rad = min(residual_mps / drift_s / wgs84.STANDARD_GRAVITY, resets.SUSPECT_TILT_RAD)
    resets.inflate(estimator, 0.0, residual_mps, tilt_rad, 0.0)
    modes.happen(control, modes.MOVED)
    _place(hypothesis, source, event)
    innovations.note_reset(hypothesis, source)
