"""A wheeled vehicle: it moves along its own forward axis, at the speed that its wheels give.

Nobody measures well how the IMU sits, where the fixed axle is or how large the wheels are, so
the filter estimates all three.
"""

from __future__ import annotations

import math

import numpy as np

from ins_node._compiled import kernel, record_type
from ins_node._types import Array, Record, Vec3
from ins_node.aids import common
from ins_node.aids.common import FIX, NO_SLIP, RESET, WHEEL, Event
from ins_node.geometry.vector import ZERO, axes, cross, dot, exp, multiply, norm, rotate, scale, vec
from ins_node.inertial import mechanization, update
from ins_node.inertial.error_model import (
    AXLE_OFFSET,
    MOUNT_PITCH,
    MOUNT_YAW,
    POSITION,
    VELOCITY,
    WHEEL_SCALE,
    add_outer,
)
from ins_node.inertial.estimator import local_axes, point, q_eb
from ins_node.measurements import WheelSpeed

SPACING_NS = 35_000_000  # closer speeds share their errors, so add nothing
_MOUNT_SIGMA_RAD, _SCALE_SIGMA = math.radians(5.0), 0.02
PRIOR_SIGMAS = {
    MOUNT_PITCH: _MOUNT_SIGMA_RAD,
    MOUNT_YAW: _MOUNT_SIGMA_RAD,
    AXLE_OFFSET: 0.5,
    WHEEL_SCALE: _SCALE_SIGMA,
}
MOUNT_WANDER_RAD2_PER_S = math.radians(0.02) ** 2  # camber and wind make a vehicle crab
_GATE = 5.0
_PATIENCE_S = 3.0  # longer than wheels spin or skid
_CRAWL_SIGMA_MPS = 0.003
_CRAWL_SPEED_SHARE, _CRAWL_SLIP_SHARE = 0.08, 0.03
_UNKNOWN_LEVER_M = 0.02
_SPEED_SHARE = 0.015  # tyres creep under load, for longer than one reading lasts
_REVEALING_MPS = 2.0  # slower, the IMU alone cannot show its own mounting

STATE = record_type(wheeled=np.bool_, slip_sigma_mps=float, speed_sigma_mps=float, distance_m=float)


def speed_event(speed: WheelSpeed) -> Event | None:
    velocity_b = speed.speed_mps, -speed.left_mps, -speed.up_mps
    sigma_mps = speed.sigma_mps or 0.0
    if not (math.hypot(*velocity_b) < 200 and 0 <= sigma_mps < 100):
        return None
    return common.event(WHEEL, velocity_b, (sigma_mps, 0.0, 0.0))


@kernel
def _row(estimator: Record, axis: int, measured_mps: float, sigma_mps: float, learn: bool) -> Array:
    """The velocity of the fixed axle along the vehicle's forward, right or down axis."""
    estimate = estimator["estimate"]
    mounting = exp((0.0, float(estimate[MOUNT_PITCH]), float(estimate[MOUNT_YAW])))
    vehicle = axes(multiply(q_eb(estimator), mounting))
    axis_e, v_e = vehicle[axis], point(estimator, ZERO)[1]
    q_ep = mechanization.get_ecef(estimator["strapdown"])[2]
    # The smoothed rate, since noise in a Jacobian biases the estimate.
    swing = dot(axis_e, cross(rotate(q_ep, vec(estimator["smooth_rate_p"])), vehicle[0]))
    measured_mps -= swing * float(estimate[AXLE_OFFSET])
    jacobian = update.body_velocity_row(estimator, axis, axis_e, v_e, measured_mps, sigma_mps)
    if learn:
        forward_mps = dot(v_e, vehicle[0])
        jacobian[MOUNT_PITCH] = forward_mps * dot(vehicle[0], cross(vehicle[1], axis_e))
        jacobian[MOUNT_YAW] = forward_mps * dot(vehicle[0], cross(vehicle[2], axis_e))
        jacobian[AXLE_OFFSET] = swing
    return jacobian


@kernel
def _sigma(estimator: Record, crawl_mps: float, stated_mps: float) -> float:
    """A crawling vehicle slips less than its stated sigma; a turning or rocking one, more."""
    rolling = min(stated_mps, _CRAWL_SIGMA_MPS + abs(crawl_mps))
    return math.hypot(rolling, _UNKNOWN_LEVER_M * norm(vec(estimator["smooth_rate_p"])))


@kernel
def _slip_rows(estimator: Record, context: Record, state: Record, velocity_b: Vec3) -> None:
    speed_mps = norm(mechanization.get_ecef(estimator["strapdown"])[1])
    sigma_mps = _sigma(estimator, _CRAWL_SLIP_SHARE * speed_mps, float(state["slip_sigma_mps"]))
    learn = context["reports"][FIX]["outcome"] != 0 or speed_mps > _REVEALING_MPS
    for axis in range(1, 3):
        _row(estimator, axis, velocity_b[axis], sigma_mps, learn)


@kernel
def _yields(estimator: Record, context: Record, report: Record) -> bool:
    """Whether the filter should give in to the wheels. With good fixes it knows better."""
    gnss_knows = common.active(estimator, context, FIX, 2.0)
    return common.locked_out(estimator, report, _PATIENCE_S) and not gnss_knows


@kernel
def _travel_blind(estimator: Record, state: Record, step_m: float) -> None:
    """With no fixes to learn the scale and the mounting from, their doubt goes to position."""
    state["distance_m"] += step_m
    north_east_down = local_axes(estimator)
    for i in range(3):
        share = _MOUNT_SIGMA_RAD if i == 2 else _SCALE_SIGMA
        grown = scale(north_east_down[i], 2.0 * share**2 * step_m * state["distance_m"])
        add_outer(estimator["covariance"], POSITION, POSITION, north_east_down[i], grown)


@kernel
def _speed_row(estimator: Record, context: Record, state: Record, speed: Record) -> None:
    forward_mps = float(speed["value"][0])
    update.begin(estimator)
    sigma_mps = _sigma(estimator, _CRAWL_SPEED_SHARE * forward_mps, float(state["speed_sigma_mps"]))
    sigma_mps = math.hypot(max(sigma_mps, speed["sigma"][0]), _SPEED_SHARE * forward_mps)
    scaled_mps = forward_mps * (1.0 + float(estimator["estimate"][WHEEL_SCALE]))
    jacobian = _row(estimator, 0, scaled_mps, sigma_mps, False)
    if context["reports"][FIX]["outcome"]:
        jacobian[WHEEL_SCALE] = -forward_mps


@kernel
def fuse_speed(estimator: Record, context: Record, state: Record, speed: Record) -> None:
    report, velocity_b = context["reports"][WHEEL], vec(speed["value"])
    context["wheel_speed_mps"] = norm(velocity_b)
    _speed_row(estimator, context, state, speed)
    if not context["reports"][FIX]["outcome"]:
        elapsed_s = min(common.seconds_since(estimator, report["stamp_ns"]), 1.0)
        _travel_blind(estimator, state, abs(velocity_b[0]) * elapsed_s)
    first = context["tethered"] or context["acquiring"] or report["outcome"] == 0
    fused = not first and common.try_fuse(estimator, report, _GATE, True)
    if not fused and (first or _yields(estimator, context, report)):
        common.note(estimator, report, RESET, float(report["test_ratio"]))
        # Twice, since how velocity is tied to attitude and mounting depends on the new velocity.
        for _ in range(2):
            _speed_row(estimator, context, state, speed)
            _slip_rows(estimator, context, state, velocity_b)
            update.reset(estimator, VELOCITY)
        context["tethered"] = context["acquiring"] = False
    else:
        _fuse_no_slip(estimator, context, state, velocity_b)


@kernel
def _fuse_no_slip(estimator: Record, context: Record, state: Record, velocity_b: Vec3) -> None:
    if context["at_rest"] or context["tethered"] or context["acquiring"]:
        return
    report = context["reports"][NO_SLIP]
    update.begin(estimator)
    _slip_rows(estimator, context, state, velocity_b)
    if not common.try_fuse(estimator, report, _GATE, True) and _yields(estimator, context, report):
        common.note(estimator, report, RESET, float(report["test_ratio"]))
        update.reset(estimator, VELOCITY)


@kernel
def tick(estimator: Record, context: Record, state: Record) -> None:
    """The constraint alone, where no speeds are bringing it with them."""
    since_s = common.seconds_since(estimator, context["reports"][WHEEL]["stamp_ns"])
    if state["wheeled"] and since_s > 0.25:
        _fuse_no_slip(estimator, context, state, ZERO)
