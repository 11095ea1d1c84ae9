"""Fuses what has passed its test, with the gain that its source's role deserves."""

from __future__ import annotations

from ins_node._compiled import kernel
from ins_node._types import Array
from ins_node.aids.control_status import (
    ASSUMPTION,
    AT_REST,
    BODY_VELOCITY,
    FROM_GYROCOMPASS,
    HEADING,
    HEIGHT,
    LOST,
    NO_HEADING,
    POSITION,
    REJECTED,
    SENSOR,
    TILT,
    TURNING,
    USED,
    VELOCITY,
    ControlStatus,
    ever_held,
    held,
)
from ins_node.filter import pseudo_position, rows, update
from ins_node.filter.estimator import (
    Estimator,
    down_in_imu,
    local_axes,
    seconds_since,
)
from ins_node.geometry.vector import (
    ZERO,
    dot,
    scale,
    store,
    vec,
)
from ins_node.inertial import mechanization, states
from ins_node.navigator.hooks import BENDS, FRAMED, KINDS
from ins_node.navigator.hypothesis import Hypothesis
from ins_node.navigator.supervisor import imu_noise, noise
from ins_node.navigator.supervisor.verdicts import VERTICAL, note, suspended, test

_LINEAR_RAD = 0.03  # its square, over ten metres, is a centimetre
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
def _hold_back(gain: Array, considered: Array) -> None:
    """The covariance keeps the doubt of these states, since Joseph's form holds for any gain."""
    for i in range(states.CORE, gain.shape[1]):
        if considered[i]:
            for row in range(len(gain)):
                gain[row, i] = 0.0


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
    """Fuse the rows, unless they are an outlier or their source is on probation."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    status = control["statuses"][source]
    role, bent = status["role"], status["role"] == HEADING and BENDS[source]
    learns = KINDS[source] == SENSOR and not bent and estimator["rows"]["pregate_ratio"] <= 1.0
    if learns:
        noise.learn(estimator, status)
    placing = role == POSITION and not ever_held(control, POSITION)
    gain, ratio = test(hypothesis, source)
    believed = ratio <= 1.0 and not suspended(control, source)
    note(hypothesis, source, USED if believed else REJECTED, ratio)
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
    if not (ever_held(control, POSITION) or control["heading_source"] == FROM_GYROCOMPASS):
        _hold_back(gain, hypothesis["supervisor"]["considered"])
    tied = is_tied(estimator, control)
    # The step to a first position mends where it started, and not which way it went.
    swings = (tied and not placing) or role not in (POSITION, VELOCITY)
    # With no slip alone, a search would turn the speed that positions gave, and might reverse it.
    known = control["heading_source"] != NO_HEADING
    rigid = tied and (known or held(estimator, control, BODY_VELOCITY, _TIED_S))
    if role == BODY_VELOCITY:
        control["constrained_ns"] = estimator["stamp_ns"]
        if estimator["rows"]["count"] > VERTICAL and rows.is_set(estimator, VERTICAL):
            control["climb_ns"] = estimator["stamp_ns"]
        control["rolls"] = control["rolls"] or KINDS[source] == ASSUMPTION
    if control["position"] == LOST:
        error = update.fuse(estimator, gain, swings, rigid)
    else:
        before = imu_noise.variances(estimator)
        error = update.fuse(estimator, gain, swings, rigid)
        # Slip and false rest must not be learnt as the IMU's failings.
        of_biases = role in (POSITION, VELOCITY, TURNING) or (role in (HEIGHT, HEADING) and learns)
        imu_noise.note(estimator, hypothesis["supervisor"]["imu_noise"], before, error, of_biases)
    update.keep_level_bias_unknown(estimator, error)
    if control["anchors"][0] and not swings:
        update.keep_frames_unswung(estimator, error, control["anchors"])
    if not FRAMED[source]:
        allow_for_swing(estimator, control, dot(vec(error), local_axes(estimator)[2]))
    if learns:
        noise.note_fused(estimator, status, error)
    return True
