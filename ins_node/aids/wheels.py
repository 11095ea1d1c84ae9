"""A wheeled vehicle: it moves along its own forward axis, at the speed that its wheels give.

Nobody measures well how the IMU sits, where the fixed axle is or how large the wheels are, so
the filter estimates all three.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from ins_node._compiled import kernel
from ins_node._types import Array
from ins_node.aids import drivers, odometry, wheel_formats
from ins_node.aids.contract import (
    AidState,
    ErrorState,
    Event,
    Finding,
    Input,
    Module,
    Reading,
    Setup,
    Source,
)
from ins_node.aids.control_status import (
    ASSUMPTION,
    BODY_VELOCITY,
    FROM_GYROCOMPASS,
    NEVER_NS,
    POSITION,
    SENSOR,
    ControlStatus,
    ever_held,
)
from ins_node.aids.wheel_formats import WheelSpeed
from ins_node.config.schema import flag, number
from ins_node.filter import rows
from ins_node.filter.estimator import (
    Estimator,
    local_axes,
    point,
    q_eb,
    seconds_since,
)
from ins_node.geometry.vector import (
    Q_FLU_FRD,
    axes,
    cross,
    dot,
    exp,
    multiply,
    norm,
    quat,
    rotate,
    scale,
    unrotate,
    vec,
)
from ins_node.inertial import mechanization, states
from ins_node.intake.frames import Pose

_MOUNT_SIGMA_RAD = math.radians(5.0)  # of an IMU mounted by eye
_MOUNT_WALK_RAD2_PER_S = math.radians(0.02) ** 2  # camber and wind make a vehicle crab
_AXLE_SIGMA_M = 0.5  # base_link is often the body's middle, and not the axle's
_SCALE_SIGMA = 0.02  # wear, load and pressure change a tyre's radius
_MOUNT_PITCH, _MOUNT_YAW, _AXLE_OFFSET, _SCALE = range(4)  # the error states
_FASTEST_MPS = 200.0  # faster than any train
_GATE = 5.0  # sigmas
# A crawling vehicle errs by an encoder's tick and a share of its speed, not by the sigmas set.
_CRAWL_SIGMA_MPS, _CRAWL_SPEED_SHARE, _CRAWL_SLIP_SHARE = 0.003, 0.08, 0.03
_UNKNOWN_LEVER_M = 0.02  # no IMU is placed better, and turning makes that a speed
_SPEED_SHARE = 0.015  # tyres creep under load, for longer than one reading lasts
_SKID_M = 1.0  # in a turn, wheels err by a tenth of a metre per radian, and for a hundred readings
_REVEALING_MPS = 2.0  # slower, the IMU alone cannot show its own mounting
_STEP_MPS2 = (3.0, 20.0)  # a change of speed between these is a step; beyond, an outlier
_RARE_SCALE_SIGMA = 0.15  # the radius of another wheel
_TWIST_FAULTS = {
    odometry.UNFILLED: "stays zero while its pose moves, so the pose is used",
    odometry.IN_PARENT: "is in the axes of its frame_id, so it is turned into child_frame_id's",
}
_BROUGHT_S = 0.25  # speeds this recent bring the constraint with them


@dataclass(frozen=True)
class Parameters:
    enabled: bool = flag(True, "Use wheel speed, unless `vehicle` is `handheld`.")
    speed_sigma: float = number(0.05, 1e-4, 10, "m/s", "Uncertainty of a speed; less at a crawl.")
    slip_sigma: float = number(0.1, 1e-4, 10, "m/s", "Sideways and vertical slip; less at a crawl.")
    scale: float = number(1.0, 0.1, 10, "", "The true speed over the one that the wheels report.")
    driver: str = drivers.parameter("speed")


class State(AidState):
    wheeled: bool
    slip_sigma_mps: float
    speed_sigma_mps: float
    distance_m: float
    last_mps: float
    heard_ns: int


def _configure(state: State, setup: Setup[Parameters]) -> None:
    state["wheeled"], state["heard_ns"] = setup.vehicle == "wheeled", NEVER_NS
    state["slip_sigma_mps"] = setup.parameters.slip_sigma
    state["speed_sigma_mps"] = setup.parameters.speed_sigma


def _screen(speed: WheelSpeed, setup: Setup[Parameters]) -> Reading | None:
    sigma_mps = speed.sigma_mps or 0.0
    size_mps = math.hypot(speed.speed_mps, speed.left_mps, speed.up_mps)
    if not (size_mps < _FASTEST_MPS and 0 <= sigma_mps < 100):
        return None
    check = setup.memory.get("twist") or setup.memory.setdefault("twist", odometry.TwistCheck())
    level, turn = check.best(
        speed.stamp_ns,
        complex(speed.speed_mps, speed.left_mps),
        speed.turn_rad_per_s or 0.0,
        speed.pose,
    )
    if not math.hypot(level.real, level.imag) < _FASTEST_MPS:
        return None
    child = (speed.child_frame_id and setup.rig.in_base(speed.child_frame_id)) or Pose()
    velocity_b = unrotate(Q_FLU_FRD, rotate(child.q, (level.real, level.imag, speed.up_mps)))
    velocity_b = scale(velocity_b, setup.parameters.scale)
    clockwise = -rotate(child.q, (0.0, 0.0, turn))[2]
    # Turning counts as the speed at a radius of a metre.
    pace_mps = norm(velocity_b) + (0.0 if math.isnan(clockwise) else abs(clockwise))
    lever_b = unrotate(Q_FLU_FRD, child.translation)
    return Reading((*velocity_b, clockwise, pace_mps), (sigma_mps,), lever_b)


def _findings(estimator: Estimator, state: State, setup: Setup[Parameters]) -> Iterator[Finding]:
    if (check := setup.memory.get("twist")) and check.fault:
        message = f"The wheel odometry's twist {_TWIST_FAULTS[check.fault]}. Mend its driver."
        yield Finding("wheel_twist", message, active=False)


@kernel
def _row(
    estimator: Estimator,
    at: int,
    speed: Event,
    axis: int,
    measured_mps: float,
    sigma_mps: float,
    learn: bool,
) -> Array:
    """The velocity of the fixed axle along the vehicle's forward, right or down axis."""
    pitch, yaw, axle_m = vec(estimator["estimate"], at)
    vehicle = axes(multiply(q_eb(estimator), exp((0.0, pitch, yaw))))
    axis_e, v_e = vehicle[axis], point(estimator, vec(speed["lever_b"]))[1]
    q_ep = mechanization.get_ecef(estimator["strapdown"])[2]
    # The smoothed rate, since noise in a Jacobian biases the estimate.
    swing = dot(axis_e, cross(rotate(q_ep, vec(estimator["smooth_rate_p"])), vehicle[0]))
    measured_mps -= swing * axle_m
    jacobian = rows.body_velocity_row(estimator, axis, axis_e, v_e, measured_mps, sigma_mps)
    if learn:
        forward_mps = dot(v_e, vehicle[0])
        jacobian[at + _MOUNT_PITCH] = forward_mps * dot(vehicle[0], cross(vehicle[1], axis_e))
        jacobian[at + _MOUNT_YAW] = forward_mps * dot(vehicle[0], cross(vehicle[2], axis_e))
        jacobian[at + _AXLE_OFFSET] = swing
    return jacobian


@kernel
def _sigma(estimator: Estimator, crawl_mps: float, stated_mps: float) -> float:
    """A crawling vehicle slips less than its stated sigma; a turning or rocking one, more."""
    rolling = min(stated_mps, _CRAWL_SIGMA_MPS + abs(crawl_mps))
    return math.hypot(rolling, _UNKNOWN_LEVER_M * norm(vec(estimator["smooth_rate_p"])))


@kernel
def _prepare(estimator: Estimator, control: ControlStatus, state: State, speed: Event) -> bool:
    elapsed_s = seconds_since(estimator, control["statuses"][speed["source"]]["stamp_ns"])
    forward_mps, state["heard_ns"] = float(speed["value"][0]), estimator["stamp_ns"]
    step_mps, state["last_mps"] = abs(forward_mps - state["last_mps"]), forward_mps
    noise_mps = _GATE * _SPEED_SHARE * abs(forward_mps)
    if _STEP_MPS2[0] * elapsed_s + noise_mps < step_mps < _STEP_MPS2[1] * elapsed_s:
        # An IMU that is not much quicker than the wheels may miss a step between its samples.
        missed_mps = step_mps * min(1.0, estimator["interval_s"] / elapsed_s) ** 2
        forward_e = axes(q_eb(estimator))[0]
        states.add_along(estimator["covariance"], states.VELOCITY, forward_e, missed_mps**2)
    if not ever_held(control, POSITION):
        _travel_blind(estimator, state, abs(forward_mps) * min(elapsed_s, 1.0))
    return True


@kernel
def _travel_blind(estimator: Estimator, state: State, step_m: float) -> None:
    """With no positions to learn the scale and the mounting from, their doubt goes to position."""
    state["distance_m"] += step_m
    for i, axis_e in enumerate(local_axes(estimator)):
        share = _MOUNT_SIGMA_RAD if i == 2 else _SCALE_SIGMA
        variance = 2.0 * share**2 * step_m * state["distance_m"]
        states.add_along(estimator["covariance"], states.POSITION, axis_e, variance)


@kernel
def _observe_speed(
    estimator: Estimator, control: ControlStatus, state: State, speed: Event
) -> None:
    forward_mps, at = float(speed["value"][0]), state["at"]
    sigma_mps = _sigma(estimator, _CRAWL_SPEED_SHARE * forward_mps, state["speed_sigma_mps"])
    sigma_mps = math.hypot(max(sigma_mps, speed["sigma"][0]), _SPEED_SHARE * forward_mps)
    turning = unrotate(quat(estimator["q_pb"]), vec(estimator["smooth_rate_p"]))[2]
    skid_mps = min(abs(forward_mps), _SKID_M * abs(turning))
    sigma_mps = math.hypot(sigma_mps, skid_mps)
    scaled_mps = forward_mps * (1.0 + float(estimator["estimate"][at + _SCALE]))
    jacobian = _row(estimator, at, speed, 0, scaled_mps, sigma_mps, False)
    if ever_held(control, POSITION):
        jacobian[at + _SCALE] = -forward_mps
    elif control["heading_source"] == FROM_GYROCOMPASS:
        # Such an IMU shows the scale at each change of speed, which would else be taken for a tilt.
        # The predicted speed, since the noise of the measured one would shrink the scale.
        jacobian[at + _SCALE] = -(scaled_mps + estimator["rows"]["residual"][0])


@kernel
def _needs_constraint(estimator: Estimator, control: ControlStatus, state: State, _: Event) -> bool:
    return state["wheeled"] and seconds_since(estimator, state["heard_ns"]) >= _BROUGHT_S


@kernel
def _observe_slip(estimator: Estimator, control: ControlStatus, state: State, speed: Event) -> None:
    speed_mps = norm(mechanization.get_ecef(estimator["strapdown"])[1])
    sigma_mps = _sigma(estimator, _CRAWL_SLIP_SHARE * speed_mps, state["slip_sigma_mps"])
    learn = ever_held(control, POSITION) or speed_mps > _REVEALING_MPS
    for axis in range(1, 3):
        _row(estimator, state["at"], speed, axis, float(speed["value"][axis]), sigma_mps, learn)


_INPUT: Input[WheelSpeed, Parameters] = Input(
    "speed",
    WheelSpeed,
    "wheel/odometry",
    "nav_msgs/msg/Odometry",
    from_message=wheel_formats.of_message,
    fill_message=wheel_formats.fill,
    screen=_screen,
    useless="NaN, over 200 m/s, or a sigma over 100 m/s",
    wanted=lambda setup: setup.parameters.enabled and setup.vehicle != "handheld",
    values=5,
    spacing_ns=35_000_000,  # closer speeds share their errors, so add nothing
    table=wheel_formats.TABLE,
    launch_argument="wheel_topic",
)
MODULE = Module(
    "wheel",
    State,
    [
        Source(
            "wheel_speed",
            SENSOR,
            BODY_VELOCITY,
            prepare=_prepare,
            observe=_observe_speed,
            gate=_GATE,
            label="wheels",
            noise_parameter="wheel.speed_sigma",
            advice="The wheels may spin or skid, or the vehicle may be carried. If not, "
            "check the odometry's scale and sign, and imu.mount_rpy.",
            input=_INPUT,
        ),
        Source(
            "no_slip",
            ASSUMPTION,
            BODY_VELOCITY,
            prepare=_needs_constraint,
            observe=_observe_slip,
            gate=_GATE,
            follows="wheel_speed",
            advice="The vehicle may slide or be carried. If not, check vehicle and imu.mount_rpy.",
        ),
    ],
    parameters=Parameters,
    configure=_configure,
    findings=_findings,
    error_states=[
        # The angles are to be added to those of imu.mount_rpy.
        ErrorState(
            "mount_pitch_deg",
            _MOUNT_SIGMA_RAD,
            factor=math.degrees(1.0),
            parameter="imu.mount_rpy",
            element=1,
        ),
        ErrorState(
            "mount_yaw_deg",
            _MOUNT_SIGMA_RAD,
            _MOUNT_WALK_RAD2_PER_S,
            math.degrees(1.0),
            parameter="imu.mount_rpy",
            element=2,
        ),
        ErrorState("axle_ahead_m", _AXLE_SIGMA_M),
        ErrorState(
            "wheel_scale",
            _SCALE_SIGMA,
            offset=1.0,
            rare_sigma=_RARE_SCALE_SIGMA,
            parameter="wheel.scale",
        ),
    ],
)
