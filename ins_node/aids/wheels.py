"""A wheeled vehicle: it moves along its own forward axis, at the speed that its wheels give.

Nobody measures well how the IMU sits, where the fixed axle is or how large the wheels are, so
the filter estimates all three.
"""

from __future__ import annotations

import math

import numpy as np

from ins_node._compiled import kernel, record_type
from ins_node._types import Array, Record
from ins_node.aids import common
from ins_node.aids.common import NO_SLIP, RESET, WHEEL, Event
from ins_node.geometry.vector import axes, cross, dot, exp, multiply, norm, rotate, vec
from ins_node.inertial import mechanization, update
from ins_node.inertial.error_model import (
    AXLE_OFFSET,
    MOUNT_PITCH,
    MOUNT_YAW,
    VELOCITY,
    WHEEL_SCALE,
)
from ins_node.inertial.estimator import point, q_eb
from ins_node.measurements import WheelSpeed

SPACING_NS = 50_000_000  # closer speeds share their errors, so add nothing
PRIOR_SIGMAS = {
    MOUNT_PITCH: math.radians(5.0),
    MOUNT_YAW: math.radians(5.0),
    AXLE_OFFSET: 0.5,
    WHEEL_SCALE: 0.02,
}
_GATE = 5.0
_PATIENCE_S = 3.0  # longer than wheels spin or skid
_SLIP_RAD = 0.005  # slip grows with speed
_SPEED_SHARE = 0.005

STATE = record_type(enabled=np.bool_, slip_sigma_mps=float)


def speed_event(speed: WheelSpeed, least_sigma_mps: float) -> Event | None:
    sigma_mps = max(speed.sigma_mps or 0.0, least_sigma_mps)
    if not (abs(speed.speed_mps) < 200 and sigma_mps < 100):
        return None
    return common.event(WHEEL, (speed.speed_mps, 0.0, 0.0), (sigma_mps, 0.0, 0.0))


@kernel
def _row(estimator: Record, row: int, axis: int, measured_mps: float, sigma_mps: float) -> Array:
    """The velocity of the fixed axle along the vehicle's forward, right or down axis."""
    estimate = estimator["estimate"]
    mounting = exp((0.0, float(estimate[MOUNT_PITCH]), float(estimate[MOUNT_YAW])))
    vehicle = axes(multiply(q_eb(estimator), mounting))
    v_e = point(estimator, (float(estimate[AXLE_OFFSET]), 0.0, 0.0))[1]
    axis_e = vehicle[axis]
    jacobian = update.body_velocity_row(estimator, row, axis_e, v_e, measured_mps, sigma_mps)
    if axis > 0:
        forward_mps = dot(v_e, vehicle[0])
        jacobian[MOUNT_PITCH] = forward_mps * dot(vehicle[0], cross(vehicle[1], axis_e))
        jacobian[MOUNT_YAW] = forward_mps * dot(vehicle[0], cross(vehicle[2], axis_e))
        rate_e = rotate(mechanization.get_ecef(estimator["strapdown"])[2], vec(estimator["rate_p"]))
        jacobian[AXLE_OFFSET] = dot(axis_e, cross(rate_e, vehicle[0]))
    return jacobian


@kernel
def _slip_rows(estimator: Record, state: Record) -> None:
    speed_mps = norm(mechanization.get_ecef(estimator["strapdown"])[1])
    sigma_mps = math.hypot(state["slip_sigma_mps"], _SLIP_RAD * speed_mps)
    for axis in (1, 2):
        _row(estimator, axis, axis, 0.0, sigma_mps)


@kernel
def fuse_speed(estimator: Record, context: Record, state: Record, speed: Record) -> None:
    report, measured_mps = context["reports"][WHEEL], float(speed["value"][0])
    context["wheel_speed_mps"] = measured_mps
    update.begin(estimator)
    sigma_mps = math.hypot(speed["sigma"][0], _SPEED_SHARE * measured_mps)
    scaled_mps = measured_mps * (1.0 + float(estimator["estimate"][WHEEL_SCALE]))
    _row(estimator, 0, 0, scaled_mps, sigma_mps)[WHEEL_SCALE] = -measured_mps
    first = context["tethered"] or context["acquiring"] or report["outcome"] == 0
    if not first and common.try_fuse(estimator, report, _GATE, True):
        return
    # With good fixes the filter is right, and the wheels wrong.
    gnss_knows = common.active(estimator, context, common.FIX, 2.0)
    if first or (common.locked_out(estimator, report, _PATIENCE_S) and not gnss_knows):
        common.note(estimator, report, RESET, float(report["test_ratio"]))
        _slip_rows(estimator, state)
        update.reset(estimator, VELOCITY)
        context["tethered"] = context["acquiring"] = False


@kernel
def tick(estimator: Record, context: Record, state: Record) -> None:
    if not state["enabled"] or context["at_rest"] or context["tethered"] or context["acquiring"]:
        return
    report = context["reports"][NO_SLIP]
    update.begin(estimator)
    _slip_rows(estimator, state)
    if common.try_fuse(estimator, report, _GATE, True):
        return
    gnss_knows = common.active(estimator, context, common.FIX, 2.0)
    if common.locked_out(estimator, report, _PATIENCE_S) and not gnss_knows:
        common.note(estimator, report, RESET, float(report["test_ratio"]))
        update.reset(estimator, VELOCITY)
