"""Fuses what has passed its test, with the gain that its source's role deserves."""

from __future__ import annotations

import numpy as np

from ins_node._compiled import kernel
from ins_node._types import Array
from ins_node.aids.control_status import (
    ACQUIRING,
    ASSUMPTION,
    AT_REST,
    BODY_VELOCITY,
    FROM_GYROCOMPASS,
    HEADING,
    HEIGHT,
    LOST,
    NO_HEADING,
    OTHER,
    POSITION,
    REJECTED,
    REST,
    SEARCHING,
    SENSOR,
    TILT,
    TURNING,
    USED,
    VELOCITY,
    ControlStatus,
    ever_held,
    held,
)
from ins_node.aids.error_states import DELAY, SCALE
from ins_node.filter import pseudo_position, transition_record, update
from ins_node.filter.estimator import Estimator, down_in_imu, local_axes, point, seconds_since
from ins_node.fusion import imu_noise, noise, source_errors, vibration
from ins_node.fusion.fault_priors import ONSET
from ins_node.fusion.faults import AGREEING, excluded
from ins_node.fusion.hooks import BENDS, FRAMED, KINDS, NOISY
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.fusion.innovations import note, test
from ins_node.fusion.scoring import VERTICAL
from ins_node.geometry.vector import ZERO, add_scaled, dot, scale, store, vec
from ins_node.inertial import mechanization, states
from ins_node.inertial.linalg import scale_columns

_LINEAR_RAD = 0.03  # its square, over ten metres, is a centimetre
_SEEKING_GAIN = 0.3  # not zero, or a weak manoeuvre would never give the heading
_TIED_S = 1.0  # several intervals of a velocity in the body


@kernel
def _vertical_part(estimator: Estimator, gain: Array) -> Array:
    down, kept = local_axes(estimator)[2], gain[0]
    down_p = down_in_imu(estimator)
    for block in (states.ATTITUDE, states.GYRO, states.GYRO_SCALE):
        store(kept, ZERO, block)
    for block, axis in ((states.VELOCITY, down), (states.POSITION, down), (states.ACCEL, down_p)):
        store(kept, scale(axis, dot(vec(kept, block), axis)), block)
    return gain


@kernel
def _consider(hypothesis: Hypothesis, gain: Array, referenced: bool, by_motion: bool) -> None:
    """Consider states get no gain and keep their variance, since Joseph's form holds for any gain.

    What a wrong heading leaves unexplained must not count as evidence for a rare prior. Only the
    delay of a sensor that is not one of position shows at any heading.
    """
    estimator, control, memory = (
        hypothesis["estimator"],
        hypothesis["control"],
        hypothesis["memory"],
    )
    searching = control["heading"] == SEARCHING
    for row in range(len(gain) if control["position"] == ACQUIRING and control["delay_at"] else 0):
        gain[row, control["delay_at"]] = 0.0  # its tie to the position is being set, not measured
    if (
        searching
        and by_motion
        and not (is_tied(estimator, control) or control["motion"] == AT_REST)
    ):
        # At a wrong heading, noise would seem to reveal the bias about the vertical.
        down_p = down_in_imu(estimator)
        for row in range(len(gain)):
            bias_p = vec(gain[row], states.GYRO)
            lessened_p = add_scaled(bias_p, down_p, (_SEEKING_GAIN - 1.0) * dot(bias_p, down_p))
            store(gain[row], lessened_p, states.GYRO)
    for at in range(states.CORE, estimator["size"] if searching or not referenced else 0):
        usual = estimator["rare_sigma"][at] > estimator["prior_sigma"][at]
        shows = memory["slots"][at] == 1 << DELAY and at != control["delay_at"]
        if (searching and usual and not shows) or (not referenced and memory["considered"][at]):
            for row in range(len(gain)):
                gain[row, at] = 0.0


@kernel
def _take_scales_as_given(hypothesis: Hypothesis, elapsed_s: float) -> None:
    """Else a cheap IMU would set the speed. Their errors go with the distance into the position."""
    estimator, memory = hypothesis["estimator"], hypothesis["memory"]
    jacobian, change = estimator["rows"]["jacobian"], np.zeros((states.MOVING, estimator["size"]))
    for at in range(states.CORE, estimator["size"]):
        for row in range(estimator["rows"]["count"] if memory["slots"][at] >> SCALE else 0):
            for i in range(3):
                speed_mps = -jacobian[row, at] * jacobian[row, states.VELOCITY + i]
                change[states.POSITION + i, at] += speed_mps * elapsed_s
            jacobian[row, at] = 0.0
    transition_record.carry(estimator, change)


@kernel
def allow_for_swing(estimator: Estimator, control: ControlStatus, turn_rad: float) -> None:
    """A linear update turns the solution and a frame alike only to first order.

    Precise poses would blame the rest on the sensor's mounting and on the biases.
    """
    if control["anchors"][0] and abs(turn_rad) > _LINEAR_RAD:
        control["relocations"] += 1
        v_e = mechanization.get_ecef(estimator["strapdown"])[1]
        states.add_along(estimator["covariance"], states.VELOCITY, v_e, turn_rad**4)


@kernel
def is_tied(estimator: Estimator, control: ControlStatus) -> bool:
    """Whether the velocity of a moving vehicle is being held in its body."""
    tied_s = seconds_since(estimator, control["constrained_ns"])
    return bool(control["motion"] != AT_REST and tied_s < _TIED_S)


@kernel
def try_fuse(hypothesis: Hypothesis, source: int) -> bool:
    """Fuse the rows, unless they are an outlier or their source is excluded."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    status = control["statuses"][source]
    role, bent = status["role"], status["role"] == HEADING and BENDS[source]
    learns = NOISY[source] and estimator["rows"]["pregate_ratio"] <= 1.0
    referenced = ever_held(control, POSITION) or control["heading_source"] == FROM_GYROCOMPASS
    elapsed_s = min(seconds_since(estimator, status["stamp_ns"]), _TIED_S)
    if role == BODY_VELOCITY and not (referenced or FRAMED[source]):
        _take_scales_as_given(hypothesis, elapsed_s)
    if learns:
        noise.learn(estimator, status)
    by_motion = role in (POSITION, VELOCITY, OTHER)
    placing = role == POSITION and not ever_held(control, POSITION)
    # Steady braking is as quiet as rest, and its last moment passes the gate.
    braking = role == REST and status["level"]["evidence"] >= ONSET
    gain, ratio = test(hypothesis, source)
    believed = ratio <= 1.0 and not (braking or excluded(control, source))
    note(hypothesis, source, USED if believed else REJECTED, ratio)
    if learns:
        # Neither a wrong heading nor the onset of slip must get its innovations explained as noise.
        slips = role == BODY_VELOCITY and KINDS[source] == SENSOR and not FRAMED[source]
        explains = believed and control["heading"] != SEARCHING and not slips
        steady = control["heading_source"] == FROM_GYROCOMPASS
        noise.note_innovation(estimator, status, explains, control["motion"] != AT_REST, steady)
    if not believed:
        return False
    if role == TURNING:  # a parked robot must not creep while its biases settle
        for row in range(len(gain)):
            store(gain[row], ZERO, states.POSITION)
    elif bent:  # whatever bends it must not tilt the solution
        down = local_axes(estimator)[2]
        turn, gain = dot(vec(gain[0]), down), update.no_gain(estimator)
        store(gain[0], scale(down, turn), states.ATTITUDE)
    elif role == HEIGHT and (not learns or ever_held(control, POSITION)):
        # Its errors follow the manoeuvres, and must not undo what positions have taught.
        gain = _vertical_part(estimator, gain)
    elif role == TILT:
        gain = pseudo_position.gain(estimator)
    elif role == BODY_VELOCITY and ratio > AGREEING:
        gain *= (AGREEING / ratio) ** 2  # a robust update, since a slip may be setting in
    _consider(hypothesis, gain, referenced, by_motion)
    scale_columns(gain, estimator["weight"], estimator["rows"]["excitation"])
    tied = is_tied(estimator, control)
    # The step to a first position mends where it started, and not which way it went.
    swings = (tied and not placing) or not by_motion
    # With no slip alone, a search would turn the speed that positions gave, and might reverse it.
    known = control["heading_source"] != NO_HEADING
    rigid = tied and (known or held(estimator, control, BODY_VELOCITY, _TIED_S))
    if role == BODY_VELOCITY:
        control["constrained_ns"] = estimator["stamp_ns"]
        if estimator["rows"]["count"] > VERTICAL and estimator["rows"]["given"][VERTICAL]:
            control["climb_ns"] = estimator["stamp_ns"]
        control["rolls"] = control["rolls"] or KINDS[source] == ASSUMPTION
    lever_e = point(estimator, vec(control["sensor_b"]))[2]
    if control["position"] == LOST:
        error = update.fuse(estimator, gain, swings, rigid, lever_e)
    else:
        before = imu_noise.variances(estimator)
        error = update.fuse(estimator, gain, swings, rigid, lever_e)
        # Spinning wheels and false rest must not be learnt as the IMU's failings.
        of_biases = role in (POSITION, VELOCITY, TURNING) or (role in (HEIGHT, HEADING) and learns)
        of_biases = of_biases or (role == BODY_VELOCITY and KINDS[source] == ASSUMPTION)
        of_biases = of_biases and not source_errors.is_new(status)
        imu_noise.note(estimator, hypothesis["memory"]["imu_noise"], before, error, of_biases)
        vibration.note(estimator, hypothesis["memory"]["vibration"], error)
    update.keep_level_bias_unknown(estimator, error)
    if not swings and control["anchors"][0]:
        update.keep_frames_unswung(estimator, error, lever_e, control["anchors"])
    if not FRAMED[source]:
        allow_for_swing(estimator, control, dot(vec(error), local_axes(estimator)[2]))
    if role == BODY_VELOCITY and source == hypothesis["memory"]["witness"]:
        corrected = hypothesis["memory"]["slip_corrections"]
        for i in range(len(corrected)):
            corrected[i] = (1.0 - elapsed_s / _TIED_S) * corrected[i] + error[i]
    if learns:
        noise.note_fused(estimator, status, error)
    return True
