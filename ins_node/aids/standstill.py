"""Rest: zero velocity and zero turning.

To an IMU a smooth cruise looks like rest, so quiet readings are not enough. The solution must
also have seen the vehicle stop, or know well that it is not moving.
"""

from __future__ import annotations

import math

import numpy as np

from ins_node._compiled import kernel, record_type
from ins_node._types import Array, Record, Vec3
from ins_node.aids import common
from ins_node.aids.common import EPOCH_S, STANDSTILL, WHEEL
from ins_node.geometry.vector import (
    ZERO,
    add_scaled,
    axes,
    dot,
    norm,
    scale,
    store,
    sub,
    vec,
)
from ins_node.inertial import mechanization, update
from ins_node.inertial.error_model import ATTITUDE, GYRO, POSITION, VELOCITY, add_outer
from ins_node.inertial.estimator import (
    corrected_rate,
    earth_rate_p,
    horizontal_sigma,
    local_axes,
    variance_along,
)

_WINDOW = 10  # epochs
# Limits on how far one epoch's mean may stray. Vibration moves each from the first figure
# towards the second.
_FORCE_LIMITS = (0.08, 0.3)  # m/s^2
_RATE_LIMITS = (math.radians(0.5), math.radians(2.0))
_CREEP_RAD_PER_S = math.radians(0.015)  # a parked base turns this much
_VELOCITY_SIGMA_MPS = 0.01
_CREEP_MPS, _CREEP_MEMORY_S = 0.004, 0.3
_WARY_S = 5.0
_MISSED_MPS, _MISSED_S = 0.03, 30.0
_GATE = 4.0
_SURELY_STILL_MPS, _FASTEST_STOP_MPS = 0.1, 1.5
_STOP_MEMORY_S, _SLOW_FOR_S = 8.0, 5.0

STATE = record_type(
    enabled=np.bool_,
    never_cruises=np.bool_,
    sums=6,  # of raw readings in this epoch
    summed=np.int64,
    means=(_WINDOW, 6),
    epochs=np.int64,
    top_speed_mps=float,  # lately
    slow_s=float,
    wary_s=float,  # just after rest has ended
    creep_e=3,  # the velocity that keeps being corrected away, smoothed
)


@kernel
def watch(state: Record, gyro: Vec3, accel: Vec3) -> None:
    sums = state["sums"]
    store(sums, add_scaled(vec(sums), gyro, 1.0))
    store(sums, add_scaled(vec(sums, 3), accel, 1.0), 3)
    state["summed"] += 1


@kernel
def _spread(means: Array, count: int, at: int) -> tuple[Vec3, float, float]:
    """The mean over the window, the furthest epoch from it, and the scatter per axis."""
    mean, furthest, squares = ZERO, 0.0, 0.0
    for i in range(count):
        mean = add_scaled(mean, vec(means[i], at), 1.0 / count)
    for i in range(count):
        distance = norm(sub(vec(means[i], at), mean))
        furthest, squares = max(furthest, distance), squares + distance * distance
    return mean, furthest, math.sqrt(squares / (3 * max(count - 1, 1)))


@kernel
def _limit(limits: tuple[float, float], scatter: Vec3, samples: int) -> float:
    return min(limits[1], limits[0] + 2.5 * math.sqrt(sum(scatter) / samples))


@kernel
def _turning_p(estimator: Record, raw_rate_p: Vec3) -> Vec3:
    q_ep = mechanization.get_ecef(estimator["strapdown"])[2]
    rate_p = corrected_rate(estimator["estimate"], raw_rate_p)
    return sub(rate_p, earth_rate_p(estimator, q_ep))


@kernel
def _rate_sigma(estimator: Record, scatter: float, epochs: int) -> float:
    white = math.sqrt(estimator["noise"][ATTITUDE] / EPOCH_S)
    return math.hypot(max(scatter, white) / math.sqrt(epochs), _CREEP_RAD_PER_S)


@kernel
def _has_stopped(estimator: Record, context: Record, state: Record) -> bool:
    """Whether velocity agrees with rest. Call it at every epoch: it keeps a memory."""
    v_e, down = mechanization.get_ecef(estimator["strapdown"])[1], local_axes(estimator)[2]
    speed = norm(add_scaled(v_e, down, -dot(v_e, down)))
    sigma = horizontal_sigma(estimator, VELOCITY)
    state["top_speed_mps"] = max(speed, state["top_speed_mps"] * (1 - EPOCH_S / _STOP_MEMORY_S))
    tracked = common.active(estimator, context, common.FIX, 3.0)
    state["slow_s"] = state["slow_s"] + EPOCH_S if tracked and speed < _SURELY_STILL_MPS else 0.0
    state["wary_s"] = max(0.0, state["wary_s"] - EPOCH_S)
    if context["acquiring"]:
        return False
    if common.seconds_since(estimator, context["reports"][WHEEL]["stamp_ns"]) < 0.5:
        return bool(abs(context["wheel_speed_mps"]) < 0.005 and speed < 3.0 * sigma + 0.1)
    if context["at_rest"] or context["tethered"] or state["never_cruises"]:
        return True
    if state["wary_s"] > 0.0:  # a gentle start must not be caught again and again
        return bool(
            state["wary_s"] < _WARY_S - _WINDOW * EPOCH_S and speed < 2 * _VELOCITY_SIGMA_MPS
        )
    if speed + sigma < _SURELY_STILL_MPS or state["slow_s"] > _SLOW_FOR_S:
        return True
    top_mps = float(state["top_speed_mps"])
    braked = speed < 0.25 * top_mps and top_mps > sigma  # more than drift could feign
    return braked and speed < min(2.0 * sigma + 0.03, _FASTEST_STOP_MPS)


@kernel
def tick(estimator: Record, context: Record, state: Record) -> None:
    was_at_rest = bool(context["at_rest"])
    _detect_and_fuse(estimator, context, state)
    if was_at_rest and not context["at_rest"] and not state["never_cruises"]:
        state["wary_s"] = _WARY_S
        # The motion began before it showed, and that part went into velocity and tilt.
        covariance, noise = estimator["covariance"], estimator["noise"]
        for axis_e in local_axes(estimator)[:2]:
            add_outer(covariance, VELOCITY, VELOCITY, axis_e, scale(axis_e, _MISSED_MPS**2))
            add_outer(
                covariance, ATTITUDE, ATTITUDE, axis_e, scale(axis_e, noise[ATTITUDE] * _MISSED_S)
            )


@kernel
def _detect_and_fuse(estimator: Record, context: Record, state: Record) -> None:
    samples, means = int(state["summed"]), state["means"]
    if not (state["enabled"] and samples):
        context["at_rest"] = context["at_rest"] and state["enabled"]
        return
    newest = means[state["epochs"] % _WINDOW]
    for axis in range(6):
        newest[axis], state["sums"][axis] = state["sums"][axis] / samples, 0.0
    state["summed"] = 0
    state["epochs"] += 1
    count = min(int(state["epochs"]), _WINDOW)
    stopped = _has_stopped(estimator, context, state)
    was_at_rest, context["at_rest"] = bool(context["at_rest"]), False
    if not (stopped and (was_at_rest or count == _WINDOW)):
        return

    rate_p, rate_stray, rate_scatter = _spread(means, count, 0)
    force_p, force_stray, _ = _spread(means, count, 3)
    rate_limit = _limit(_RATE_LIMITS, vec(estimator["scatter"]), samples)
    force_limit = _limit(_FORCE_LIMITS, vec(estimator["scatter"], 3), samples)
    if count == _WINDOW and (rate_stray > rate_limit or force_stray > force_limit):
        return
    turning_p, up_p = _turning_p(estimator, rate_p), scale(force_p, 1.0 / max(norm(force_p), 1e-9))
    bias_sigma = math.sqrt(variance_along(estimator, GYRO, up_p))
    yaw_limit = _GATE * math.hypot(bias_sigma, _rate_sigma(estimator, rate_scatter, count))
    if count == _WINDOW and (
        abs(dot(turning_p, up_p)) > yaw_limit or norm(turning_p) > rate_limit + yaw_limit
    ):
        return

    if context["tethered"] and not state["never_cruises"]:
        context["at_rest"] = True  # or cruising: velocity is no longer known, so leave it
    else:
        context["at_rest"] = _fuse_velocity(estimator, context, state)
    if context["at_rest"] and count == _WINDOW:
        # The middle of the window, well clear of any motion that is starting or ending
        middle_p = vec(means[(state["epochs"] + _WINDOW // 2) % _WINDOW])
        _fuse_turning(estimator, middle_p, _rate_sigma(estimator, rate_scatter, 1))


@kernel
def _fuse_velocity(estimator: Record, context: Record, state: Record) -> bool:
    report = context["reports"][STANDSTILL]
    sure = state["never_cruises"] or common.active(estimator, context, WHEEL, 0.5)
    update.begin(estimator)
    _, v_e, q_ep = mechanization.get_ecef(estimator["strapdown"])
    for row, axis_e in enumerate(axes(q_ep)):
        update.body_velocity_row(estimator, row, axis_e, v_e, 0.0, _VELOCITY_SIGMA_MPS)
    # A gentle start passes the gate at every epoch, but always on the same side.
    creep_e = vec(state["creep_e"])
    creep_e = add_scaled(creep_e, sub(v_e, creep_e), EPOCH_S / _CREEP_MEMORY_S)
    store(state["creep_e"], creep_e)
    if norm(creep_e) > _CREEP_MPS + 2.0 * horizontal_sigma(estimator, VELOCITY) and not sure:
        common.note(estimator, report, common.REJECTED, norm(creep_e) / _CREEP_MPS)
        return False
    if common.try_fuse(estimator, report, _GATE, False):
        return True
    if sure and common.locked_out(estimator, report, 2.0):
        common.note(estimator, report, common.RESET, float(report["test_ratio"]))
        update.reset(estimator, VELOCITY)
    return False


@kernel
def _fuse_turning(estimator: Record, raw_rate_p: Vec3, sigma: float) -> None:
    update.begin(estimator)
    turning_p = _turning_p(estimator, raw_rate_p)
    sensor_axes = axes(mechanization.get_ecef(estimator["strapdown"])[2])
    earth_rate = float(estimator["strapdown"]["earth_rate"])
    for row in range(3):
        jacobian = update.set_row(estimator, row, turning_p[row], sigma)
        jacobian[GYRO + row] = 1.0
        x, y, _ = sensor_axes[row]
        store(jacobian, (earth_rate * y, -earth_rate * x, 0.0), ATTITUDE)
    gain, squared, _ = update.weigh(estimator)
    if squared < (2 * _GATE) ** 2:
        for row in range(3):  # a parked robot must not creep while its biases settle
            store(gain[row], ZERO, POSITION)
        update.fuse(estimator, gain)
