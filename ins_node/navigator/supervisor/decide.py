"""The supervisor's door: each measurement and assumption is handled by its role."""

from __future__ import annotations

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
    HEADING,
    HEIGHT,
    LOST,
    MOVING,
    NEVER_NS,
    NO_HEADING,
    ORDER,
    POSITION,
    REJECTED,
    REST,
    SENSOR,
    SILENT,
    TILT,
    TRACKED,
    UNKNOWN,
    VELOCITY,
    WAITING,
    ControlStatus,
    ever_held,
    in_use,
)
from ins_node.filter import update
from ins_node.filter.estimator import (
    Estimator,
    seconds_since,
)
from ins_node.filter.propagation import add_foreshortening
from ins_node.inertial import mechanization, states
from ins_node.navigator import hooks
from ins_node.navigator.hooks import FED, FOLLOWERS, FRAMED, KINDS, ROLES
from ins_node.navigator.hypothesis import Hypothesis
from ins_node.navigator.supervisor import (
    axes_check,
    fusion,
    heading,
    height,
    imu_noise,
    loss,
    modes,
    noise,
    orders,
    position,
    relative,
    track_check,
    velocity,
    verdicts,
)

_SILENT_S = 5.0  # several intervals of the slowest sensor
_FACING = tuple(entry.number for entry in registry.having(BODY_VELOCITY, ASSUMPTION))
_TRACKED = registry.having(POSITION, SENSOR)[0].number  # the receiver that gives the velocity
_observe = hooks.observer(lambda source: True)


def begin(hypothesis: Hypothesis, heading_source: int, at_rest: bool) -> None:
    """Set the modes with which navigation starts."""
    control, memory = hypothesis["control"], hypothesis["supervisor"]
    memory["imu_noise"]["stated"][:] = hypothesis["estimator"]["noise"][
        states.GYRO : states.GYRO + 6
    ]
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
    control["conceded_ns"] = control["lost_ns"] = NEVER_NS
    memory["witnessed_ns"] = memory["fixed_ns"] = NEVER_NS
    for source in range(len(KINDS)):
        status = control["statuses"][source]
        status["mode"], status["stamp_ns"] = WAITING, NEVER_NS
        status["role"], status["framed_for"] = ROLES[source], -1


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
    estimator, memory = hypothesis["estimator"], hypothesis["supervisor"]
    status = hypothesis["control"]["statuses"][source]
    role = status["role"]
    if KINDS[source] == SENSOR:
        noise.apply(estimator, status)
        if role == POSITION and source == _TRACKED:
            track_check.add_position(estimator, memory["track"], status, event)
        elif role == VELOCITY:
            track_check.add_velocity(estimator, memory["track"], event)
        elif role == BODY_VELOCITY and velocity.is_witness(hypothesis, source, event):
            axes_check.add(hypothesis, event)
    # Either the IMU is wrong, or that source is. The assumptions rest on the IMU's axes.
    accused = source == memory["axes"]["accused"] or KINDS[source] == ASSUMPTION
    turned = memory["axes"]["fault"] in (axes_check.TURNED, axes_check.REVERSED)
    if role == BODY_VELOCITY and accused and turned:
        estimator["rows"]["pregate_ratio"] = 1.01


@kernel
def watch(hypothesis: Hypothesis, gyro: Vec3, accel: Vec3, dt_s: float) -> None:
    """After each IMU sample."""
    hooks.watch(hypothesis, gyro, accel)
    if hypothesis["supervisor"]["axes"]["stamp_ns"] != NEVER_NS:
        axes_check.watch(hypothesis["estimator"], hypothesis["supervisor"]["axes"], dt_s)


@kernel
def consider(hypothesis: Hypothesis, source: int, event: Event) -> None:
    """Handle one source, and then the assumption that follows it."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    if FED[source]:
        verdicts.count_new(control["statuses"][source])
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
        _observe(hypothesis, source, event)
        _cross_check(hypothesis, source, event)
        if role == REST:
            goes_on = velocity.take_rest(hypothesis, source)
        elif estimator["rows"]["count"] == 0:
            return
        elif KINDS[source] == ORDER:
            orders.obey(hypothesis, source, event)
        elif role == POSITION:
            position.take(hypothesis, source, event)
            goes_on = status["outcome"] != REJECTED
        elif FRAMED[source]:
            relative.take(hypothesis, source, event)
            goes_on = False
        elif role == HEIGHT and KINDS[source] == SENSOR:
            height.take(hypothesis, source)
        elif role in (VELOCITY, BODY_VELOCITY):
            goes_on = velocity.take(hypothesis, source, event)
        elif role == HEADING:
            heading.take(hypothesis, source, event)
        else:
            fusion.try_fuse(hypothesis, source)
        verdicts.settle_vertical(hypothesis, source)
        source, following = FOLLOWERS[source] if goes_on else -1, True


@kernel
def review(hypothesis: Hypothesis) -> None:
    """Once an epoch, after the assumptions."""
    estimator, control = hypothesis["estimator"], hypothesis["control"]
    imu_noise.learn(
        estimator, hypothesis["supervisor"]["imu_noise"], fusion.is_tied(estimator, control)
    )
    noise.allow_the_rare(estimator, False)
    if control["position"] in (TRACKED, ACQUIRING):  # only positions tell which way it went
        add_foreshortening(estimator, EPOCH_S)
    for source in _FACING:
        if seconds_since(estimator, control["statuses"][source]["stamp_ns"]) < 2.0 * EPOCH_S:
            axes_check.add_assumed(estimator, control, hypothesis["supervisor"]["axes"])
    for source in in_use(control):
        status = control["statuses"][source]
        if status["mode"] != SILENT and seconds_since(estimator, status["stamp_ns"]) > _SILENT_S:
            modes.happen_to(status, modes.FELL_SILENT)
            status["disagrees"], status["probation_s"] = False, 0.0
            for channel in (status["level"], status["vertical"]):
                channel["odds_s"] = channel["innovation_size"] = 0.0
    if position.review(estimator, control):
        heading.review(estimator, control)
