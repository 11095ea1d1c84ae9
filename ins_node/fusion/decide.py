"""Each measurement and assumption is handled by its role."""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._types import Vec3
from ins_node.aids import registry
from ins_node.aids.contract import Event
from ins_node.aids.control_status import (
    ACQUIRING,
    ARBITRARY,
    ASSUMPTION,
    AT_REST,
    BODY_VELOCITY,
    EPOCH_S,
    FRESH_S,
    FROM_GYROCOMPASS,
    HEADING,
    HEIGHT,
    LOST,
    MOVING,
    NEVER_NS,
    NO_HEADING,
    ORDER,
    OTHER,
    POSITION,
    REJECTED,
    REST,
    SENSOR,
    SILENT,
    STANCE,
    TILT,
    TRACKED,
    UNKNOWN,
    VELOCITY,
    WAITING,
    ControlStatus,
    ever_held,
    held,
    in_use,
)
from ins_node.filter import coasting, priors, propagation, update
from ins_node.filter.estimator import Estimator, local_axes, seconds_since
from ins_node.filter.propagation import add_foreshortening, add_requested_noise
from ins_node.fusion import (
    faults,
    gains,
    ground,
    heading,
    height,
    hooks,
    imu_noise,
    innovations,
    loss,
    modes,
    orders,
    partial_position,
    position,
    relative,
    resets,
    source_errors,
    stance,
    velocity,
    vibration,
)
from ins_node.fusion.fault_priors import RARE_GYRO_SCALE
from ins_node.fusion.hooks import FED, FOLLOWERS, FRAMED, FROZEN_AT, KINDS, NOISY, ROLES
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.geometry.vector import dot, vec
from ins_node.inertial import mechanization, states
from ins_node.monitors import axes_check, frozen, track_check

_SILENT_S = 5.0  # several intervals of the slowest sensor
_GYROS = 0b111  # among the clipped axes
_FACING = tuple(entry.number for entry in registry.having(BODY_VELOCITY, ASSUMPTION))
_TRACKED = registry.having(POSITION, SENSOR)[0].number  # the receiver that gives the velocity


def begin(hypothesis: Hypothesis, heading_source: int, at_rest: bool) -> None:
    """Set the modes with which navigation starts."""
    control, memory = hypothesis["control"], hypothesis["memory"]
    memory["imu_noise"]["stated"][:] = hypothesis["estimator"]["noise"][
        states.GYRO : states.GYRO + 6
    ]
    priors.allow_rare_gyro_scale(hypothesis["estimator"], RARE_GYRO_SCALE)
    memory["track"]["stamp_ns"] = memory["axes"]["stamp_ns"] = NEVER_NS
    control["position"], control["heading"], control["motion"] = UNKNOWN, ARBITRARY, MOVING
    control["heading_source"] = heading_source
    control["began_e"][:] = mechanization.get_ecef(hypothesis["estimator"]["strapdown"])[0]
    if heading_source != NO_HEADING:
        modes.happen(control, modes.FOUND)
    if at_rest:
        modes.happen(control, modes.STOPPED)
    control["heard_ns"][:] = control["held_ns"][:] = NEVER_NS
    control["constrained_ns"] = control["climb_ns"] = control["placed_ns"] = NEVER_NS
    control["sought_ns"] = control["lost_ns"] = NEVER_NS
    control["left_rest_ns"] = control["unsettled_ns"] = NEVER_NS
    memory["witnessed_ns"] = NEVER_NS
    memory["vibration"]["stated"] = hypothesis["estimator"]["vibration_coupling"][0]
    for source in range(len(KINDS)):
        status = control["statuses"][source]
        status["mode"], status["stamp_ns"] = WAITING, NEVER_NS
        status["role"], status["framed_for"] = ROLES[source], -1
        status["noise"]["mean_square"][:] = 1.0


def begin_held(control: ControlStatus, sources: list[int], placed: bool, stamp_ns: int) -> None:
    """After `begin`, where a fit has dealt with these sources. None is to reset what it found."""
    for source in sources:
        if KINDS[source] == SENSOR:
            role = POSITION if ROLES[source] == OTHER and placed else ROLES[source]
            control["held_ns"][role] = stamp_ns
    if placed:
        blind = control["heading_source"] == NO_HEADING and control["motion"] != AT_REST
        modes.happen(control, modes.JUMPED_BLIND if blind else modes.MEASURED)
        control["placed_ns"], control["lost_sigma_m"] = stamp_ns, 0.0


@kernel
def _applies(estimator: Estimator, control: ControlStatus, source: int) -> bool:
    role, mode = ROLES[source], control["position"]
    if role == VELOCITY:  # it means nothing until a position has tied the solution to the Earth
        return ever_held(control, POSITION) and mode != LOST and not control["borrowed"]
    if role == BODY_VELOCITY and KINDS[source] == ASSUMPTION:
        # What it says of the attitude goes by the speed, so a false speed misleads.
        unknown = mode in (LOST, ACQUIRING) or position.lacks_velocity(estimator)
        return control["motion"] != AT_REST and not unknown
    return not (role == HEIGHT and estimator["strapdown"]["hold_altitude"])


@kernel
def _cross_check(hypothesis: Hypothesis, source: int, event: Event) -> None:
    """Hold the rows against what is known without the filter: other sensors, and measured noise."""
    estimator, memory = hypothesis["estimator"], hypothesis["memory"]
    status = hypothesis["control"]["statuses"][source]
    role = status["role"]
    if NOISY[source]:
        source_errors.propagate(hypothesis, source, event)
        source_errors.add_to_rows(estimator, status, source)
    if FROZEN_AT[source] >= 0:
        place = role == POSITION or FRAMED[source]
        frozen.check(estimator, hypothesis["control"], event, FROZEN_AT[source], place)
    if KINDS[source] == SENSOR:
        if role == POSITION and source == _TRACKED:
            track_check.add_position(estimator, memory["track"], status, event)
        elif role == VELOCITY:
            track_check.add_velocity(estimator, memory["track"], event)
        elif role == BODY_VELOCITY and velocity.is_witness(hypothesis, source, event):
            axes_check.add(estimator, hypothesis["control"], memory["axes"], event)
            if not FRAMED[source]:
                velocity.allow_for_step(hypothesis, source, event)
    # Either the IMU is wrong, or that source is. The assumptions rest on the IMU's axes.
    accused = source == memory["axes"]["accused"] or KINDS[source] == ASSUMPTION
    turned = memory["axes"]["fault"] in (axes_check.TURNED, axes_check.REVERSED)
    if role == BODY_VELOCITY and accused and turned:
        estimator["rows"]["pregate_ratio"] = 1.01


@kernel
def coast(hypothesis: Hypothesis, stamp_ns: int) -> None:
    """In place of a sample, while the IMU is blind."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    fresh = held(estimator, control, BODY_VELOCITY, FRESH_S)
    coasting.step(estimator, stamp_ns, control["body_turn_rad_per_s"] if fresh else math.nan)
    hypothesis["memory"]["axes"]["stamp_ns"] = NEVER_NS
    if imu_noise.is_beyond_linear(estimator, hypothesis["memory"]["imu_noise"]):
        control["unsettled_ns"] = stamp_ns


@kernel
def step(
    hypothesis: Hypothesis, stamp_ns: int, gyro: Vec3, accel: Vec3, invented: bool, clipped: int
) -> None:
    """Integrate one IMU sample."""
    estimator = hypothesis["estimator"]
    dt_s = (stamp_ns - estimator["stamp_ns"]) * 1e-9
    propagation.step(estimator, stamp_ns, gyro, accel, invented)
    if clipped or estimator["clipped_s"]:
        coasting.add_clipping_noise(estimator, clipped, gyro + accel, dt_s)
    if clipped & _GYROS and ever_held(hypothesis["control"], STANCE):
        stance.allow_for_clipping(estimator, gyro, dt_s)
    hooks.watch(hypothesis, gyro, accel)
    if hypothesis["memory"]["axes"]["stamp_ns"] != NEVER_NS:
        axes_check.watch(hypothesis["estimator"], hypothesis["memory"]["axes"], dt_s)


@kernel
def consider(hypothesis: Hypothesis, source: int, event: Event) -> None:
    """Handle one source, and then the assumption that follows it."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    if FED[source]:
        innovations.count_new(control["statuses"][source])
    if ROLES[source] == TILT and control["position"] != LOST:
        loss.give_up_if_unbounded(hypothesis, source, event)
        return
    if FRAMED[source]:
        hooks.join(hypothesis, source)
        if not relative.has_frame(hypothesis, source, event):
            return
    following = False
    while source >= 0 and _applies(estimator, control, source):
        status = control["statuses"][source]
        role, goes_on = status["role"], True
        update.begin(estimator)
        if not (following or hooks.prepare(hypothesis, source, event)):
            if role == REST:
                velocity.leave_rest(estimator, control)
            return
        if FRAMED[source] and role == BODY_VELOCITY:
            relative.carry(hypothesis, source)
        hooks.join(hypothesis, source)
        hooks.observe(hypothesis, source, event)
        add_requested_noise(estimator)
        _cross_check(hypothesis, source, event)
        if role == REST:
            goes_on = velocity.take_rest(hypothesis, source)
        elif estimator["rows"]["count"] == 0:
            return
        elif KINDS[source] == ORDER:
            orders.obey(hypothesis, source, event)
        elif role == POSITION:
            position.take(hypothesis, source, event)
            goes_on = status["outcome"] != REJECTED or status["level"]["faulty"]
        elif FRAMED[source]:
            relative.take(hypothesis, source, event)
            goes_on = False
        elif role == HEIGHT and KINDS[source] == SENSOR:
            height.take(hypothesis, source)
        elif role in (VELOCITY, BODY_VELOCITY):
            goes_on = velocity.take(hypothesis, source, event)
        elif role == STANCE:
            stance.take(hypothesis, source, event)
        elif role == HEADING:
            heading.take(hypothesis, source, event)
        elif role == OTHER and KINDS[source] == SENSOR and partial_position.is_seen(estimator):
            partial_position.take(hypothesis, source)
        else:
            gains.try_fuse(hypothesis, source)
        resets.follow_antenna(estimator, control)
        source, following = FOLLOWERS[source] if goes_on else -1, True


@kernel
def review(hypothesis: Hypothesis) -> None:
    """Once an epoch, after the assumptions."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    tied, tracked = gains.is_tied(estimator, control), control["position"] == TRACKED
    turns = control["motion"] != AT_REST or control["heading_source"] == FROM_GYROCOMPASS
    imu_noise.learn(estimator, hypothesis["memory"]["imu_noise"], tied, tracked, turns)
    aided = control["position"] != LOST and control["motion"] != AT_REST and (tied or tracked)
    vibration.learn(estimator, hypothesis["memory"]["vibration"], aided)
    priors.restore_implausible(estimator)
    ground.review(hypothesis)
    # Wrong axes must not be explained as a sensor's calibration.
    at = 0 if hypothesis["memory"]["axes"]["fault"] else priors.likeliest_rare(estimator, tracked)
    if at:
        turn_e = vec(priors.take_rare(estimator, at), states.ATTITUDE)
        resets.unprove_positions(control)
        gains.allow_for_swing(estimator, control, dot(turn_e, local_axes(estimator)[2]))
    resets.follow_antenna(estimator, control)
    if control["position"] in (TRACKED, ACQUIRING):  # only positions tell which way it went
        add_foreshortening(estimator, EPOCH_S)
    for source in _FACING:
        if seconds_since(estimator, control["statuses"][source]["stamp_ns"]) < 2.0 * EPOCH_S:
            axes_check.add_assumed(estimator, control, hypothesis["memory"]["axes"])
    for source in in_use(control):
        status = control["statuses"][source]
        if status["mode"] != SILENT and seconds_since(estimator, status["stamp_ns"]) > _SILENT_S:
            modes.happen_to(status, modes.FELL_SILENT)
            faults.clear(status["level"])
            faults.clear(status["vertical"])
    if position.review(estimator, control) and not estimator["blind_s"]:
        heading.review(estimator, control)
