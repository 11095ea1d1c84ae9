"""A wheeled vehicle: it moves along its own forward axis, at the speed that its wheels give.

Nobody measures well how the IMU sits, where the fixed axle is or how large the wheels are, so
the filter estimates all three.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from ins_node._compiled import kernel
from ins_node._types import Array
from ins_node.aids import columns
from ins_node.aids.contract import (
    AidState,
    ErrorState,
    Event,
    Input,
    Module,
    Reading,
    Setup,
    Source,
    Table,
)
from ins_node.aids.situation import (
    ASSUMPTION,
    BODY_VELOCITY,
    POSITION,
    SENSOR,
    Situation,
    ever_held,
    heard,
)
from ins_node.config.schema import flag, number
from ins_node.geometry.vector import (
    ZERO,
    axes,
    cross,
    dot,
    exp,
    multiply,
    norm,
    rotate,
    vec,
)
from ins_node.inertial import mechanization, rows, states
from ins_node.inertial.estimator import (
    Estimator,
    local_axes,
    point,
    q_eb,
    seconds_since,
)
from ins_node.intake import messages
from ins_node.intake.measurements import Aid

_MOUNT_SIGMA_RAD = math.radians(5.0)  # of an IMU mounted by eye
_MOUNT_WANDER_RAD2_PER_S = math.radians(0.02) ** 2  # camber and wind make a vehicle crab
_AXLE_SIGMA_M = 0.5  # base_link is often the body's middle, and not the axle's
_SCALE_SIGMA = 0.02  # wear, load and pressure change a tyre's radius
_MOUNT_PITCH, _MOUNT_YAW, _AXLE_OFFSET, _SCALE = range(4)  # the error states
_GATE = 5.0  # sigmas
# A crawling vehicle errs by an encoder's tick and a share of its speed, not by the sigmas set.
_CRAWL_SIGMA_MPS, _CRAWL_SPEED_SHARE, _CRAWL_SLIP_SHARE = 0.003, 0.08, 0.03
_UNKNOWN_LEVER_M = 0.02  # no IMU is placed better, and turning makes that a speed
_SPEED_SHARE = 0.015  # tyres creep under load, for longer than one reading lasts
_REVEALING_MPS = 2.0  # slower, the IMU alone cannot show its own mounting
_BROUGHT_S = 0.25  # speeds this recent bring the constraint with them


@dataclass(frozen=True)
class WheelSpeed(Aid):
    """The forward speed of base_link, negative in reverse. Few vehicles have the other two."""

    speed_mps: float
    sigma_mps: float | None = None
    left_mps: float = 0.0
    up_mps: float = 0.0


@dataclass(frozen=True)
class Parameters:
    enabled: bool = flag(True, "Use wheel speed, unless `vehicle` is `handheld`.")
    speed_sigma: float = number(0.05, 1e-4, 10, "m/s", "Uncertainty of a speed; less at a crawl.")
    slip_sigma: float = number(0.1, 1e-4, 10, "m/s", "Sideways and vertical slip; less at a crawl.")


class State(AidState):
    wheeled: bool
    slip_sigma_mps: float
    speed_sigma_mps: float
    distance_m: float


def _configure(state: State, setup: Setup[Parameters]) -> None:
    state["wheeled"] = setup.vehicle == "wheeled"
    state["slip_sigma_mps"] = setup.parameters.slip_sigma
    state["speed_sigma_mps"] = setup.parameters.speed_sigma


def _of_message(message: Any) -> WheelSpeed:
    forward, left, up = messages.xyz(message.twist.twist.linear)
    sigma = messages.sigma(message.twist.covariance[0])
    return WheelSpeed(messages.stamp_ns(message.header), forward, sigma, left, up)


def _fill(message: Any, speed: WheelSpeed) -> None:
    messages.set_xyz(message.twist.twist.linear, (speed.speed_mps, speed.left_mps, speed.up_mps))
    message.pose.pose.orientation.w = 1.0
    message.twist.covariance[0] = (speed.sigma_mps or 0.0) ** 2


def _of_row(stamp_ns: int, row: columns.Row) -> WheelSpeed:
    sigma = columns.sigma(row, "sigma_speed", "twist.covariance0")
    return WheelSpeed(stamp_ns, row["speed"], sigma)


def _screen(speed: WheelSpeed, setup: Setup[Parameters]) -> Reading | None:
    velocity_b = speed.speed_mps, -speed.left_mps, -speed.up_mps
    sigma_mps = speed.sigma_mps or 0.0
    if not (math.hypot(*velocity_b) < 200 and 0 <= sigma_mps < 100):  # faster than any train
        return None
    return Reading(velocity_b, (sigma_mps,))


@kernel
def _row(
    estimator: Estimator, at: int, axis: int, measured_mps: float, sigma_mps: float, learn: bool
) -> Array:
    """The velocity of the fixed axle along the vehicle's forward, right or down axis."""
    pitch, yaw, axle_m = vec(estimator["estimate"], at)
    vehicle = axes(multiply(q_eb(estimator), exp((0.0, pitch, yaw))))
    axis_e, v_e = vehicle[axis], point(estimator, ZERO)[1]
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
def _travel_blind(estimator: Estimator, situation: Situation, state: State, speed: Event) -> bool:
    """With no positions to learn the scale and the mounting from, their doubt goes to position."""
    if ever_held(situation, POSITION):
        return True
    elapsed_s = seconds_since(estimator, situation["standings"][speed["source"]]["stamp_ns"])
    step_m = abs(speed["value"][0]) * min(elapsed_s, 1.0)
    state["distance_m"] += step_m
    for i, axis_e in enumerate(local_axes(estimator)):
        share = _MOUNT_SIGMA_RAD if i == 2 else _SCALE_SIGMA
        variance = 2.0 * share**2 * step_m * state["distance_m"]
        states.add_along(estimator["covariance"], states.POSITION, axis_e, variance)
    return True


@kernel
def _observe_speed(estimator: Estimator, situation: Situation, state: State, speed: Event) -> None:
    forward_mps, at = float(speed["value"][0]), state["at"]
    sigma_mps = _sigma(estimator, _CRAWL_SPEED_SHARE * forward_mps, state["speed_sigma_mps"])
    sigma_mps = math.hypot(max(sigma_mps, speed["sigma"][0]), _SPEED_SHARE * forward_mps)
    scaled_mps = forward_mps * (1.0 + float(estimator["estimate"][at + _SCALE]))
    jacobian = _row(estimator, at, 0, scaled_mps, sigma_mps, False)
    if ever_held(situation, POSITION):
        jacobian[at + _SCALE] = -forward_mps


@kernel
def _needs_constraint(estimator: Estimator, situation: Situation, state: State, _: Event) -> bool:
    return state["wheeled"] and not heard(estimator, situation, BODY_VELOCITY, _BROUGHT_S)


@kernel
def _observe_slip(estimator: Estimator, situation: Situation, state: State, speed: Event) -> None:
    speed_mps = norm(mechanization.get_ecef(estimator["strapdown"])[1])
    sigma_mps = _sigma(estimator, _CRAWL_SLIP_SHARE * speed_mps, state["slip_sigma_mps"])
    learn = ever_held(situation, POSITION) or speed_mps > _REVEALING_MPS
    for axis in range(1, 3):
        _row(estimator, state["at"], axis, float(speed["value"][axis]), sigma_mps, learn)


_INPUT: Input[WheelSpeed, Parameters] = Input(
    "speed",
    WheelSpeed,
    "wheel/odometry",
    "nav_msgs/msg/Odometry",
    from_message=_of_message,
    fill_message=_fill,
    screen=_screen,
    useless="NaN, over 200 m/s, or a sigma over 100 m/s",
    wanted=lambda setup: setup.parameters.enabled and setup.vehicle != "handheld",
    spacing_ns=35_000_000,  # closer speeds share their errors, so add nothing
    table=Table(
        "speed",
        "wheel speed",
        {"speed": ["wheel_speed", "velocity", "twist.twist.linear.x"]},
        {"sigma_speed": ["speed_sigma", "sigma"], "twist.covariance0": ["twist.covariance[0;0]"]},
        dict.fromkeys(["speed", "sigma_speed"], columns.SPEEDS),
        _of_row,
    ),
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
            prepare=_travel_blind,
            observe=_observe_speed,
            gate=_GATE,
            label="wheels",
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
        ),
    ],
    parameters=Parameters,
    configure=_configure,
    error_states=[
        # The angles are to be added to those of imu.mount_rpy.
        ErrorState("mount_pitch_deg", _MOUNT_SIGMA_RAD, factor=math.degrees(1.0)),
        ErrorState("mount_yaw_deg", _MOUNT_SIGMA_RAD, _MOUNT_WANDER_RAD2_PER_S, math.degrees(1.0)),
        ErrorState("axle_ahead_m", _AXLE_SIGMA_M),
        ErrorState("wheel_scale", _SCALE_SIGMA, offset=1.0),
    ],
)
