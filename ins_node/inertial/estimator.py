"""The strapdown solution with its covariance, and how both move on with each IMU sample.

It follows the sensor's own frame p. The vehicle's frame b is reached through the mounting.
"""

from __future__ import annotations

import math

import numpy as np

from ins_node._compiled import kernel, record_type
from ins_node._types import Array, Quat, Record, Vec3
from ins_node.geometry import wgs84
from ins_node.geometry.vector import (
    ZERO,
    Matrix3,
    add,
    add_scaled,
    axes,
    cross,
    dot,
    multiply,
    quat,
    rotate,
    scale,
    store,
    store_quat,
    sub,
    unrotate,
    vec,
)
from ins_node.inertial import increments, mechanization
from ins_node.inertial.error_model import (
    ACCEL,
    ATTITUDE,
    GYRO,
    GYRO_SCALE,
    MOVING,
    POSITION,
    STATES,
    VELOCITY,
    add_outer,
    integrated_dynamics,
    transition_change,
)
from ins_node.inertial.linalg import transform
from ins_node.inertial.sensor import SensorModel

# What a vehicle may do unseen while samples are missing, one sigma
_GAP_ANGULAR_ACCEL = 1.0  # rad/s^2
_GAP_JERK = 5.0  # m/s^3
_VIBRATION_MEMORY_S, _SMOOTHING_S = 0.5, 0.1
# Turning brings errors that no state holds: axes that are not square, scales that are not linear.
_TURNING_NOISE_ROOT_S = 0.5  # times the scale error and the rate, as an angle random walk
_SWINGING_NOISE_M_PER_ROOT_S = 2.0  # likewise, as a velocity random walk

ESTIMATOR = record_type(
    stamp_ns=np.int64,
    strapdown=mechanization.STATE,
    history=increments.HISTORY,
    estimate=STATES,  # of the states after the ninth; the strapdown holds the rest
    covariance=(STATES, STATES),
    noise=STATES,  # added to each variance per second
    vibration_coupling=float,
    turning_noise=float,
    swinging_noise=float,
    q_pb=4,
    base_p=3,  # from the IMU to base_link
    q_en=4,  # as of the last propagation
    rate_p=3,  # the last sample, corrected
    force_p=3,
    interval_s=float,
    smooth_rate_p=3,
    scatter=6,  # the variance from sample to sample of each gyro and accelerometer
    # Integrals since the last propagation
    pending_s=float,
    pending_force_e=3,
    pending_axes=(2, 3, 3),
    pending_variance=6,
    # One measurement, as an aid fills it in
    residual=3,
    jacobian=(3, STATES),
    variance=3,
    parked=np.bool_,  # a fix at rest: its correction is no travel, so heading does not swing it
    log_likelihood=float,
    corrected=np.bool_,  # the solution has jumped, and the output has not yet seen it
)


def set_noise(estimator: Record, sensor: SensorModel) -> None:
    noise = estimator["noise"]
    noise[ATTITUDE : ATTITUDE + 3] = sensor.gyro_noise_rad_per_root_s**2
    noise[VELOCITY : VELOCITY + 3] = sensor.accel_noise_mps_per_root_s**2
    # Each bias is one state, walking as its Gauss-Markov part does over short times.
    per_second = 2.0 / sensor.bias_correlation_time
    noise[GYRO : GYRO + 3] = sensor.gyro_instability_rad_per_s**2 * per_second
    noise[ACCEL : ACCEL + 3] = sensor.accel_instability_mps2**2 * per_second
    estimator["vibration_coupling"] = sensor.vibration_coupling
    estimator["turning_noise"] = (_TURNING_NOISE_ROOT_S * sensor.gyro_scale_error * 1e-6) ** 2
    swinging = _SWINGING_NOISE_M_PER_ROOT_S * sensor.accel_scale_error * 1e-6
    estimator["swinging_noise"] = swinging**2


@kernel
def corrected_rate(estimate: Array, gyro: Vec3) -> Vec3:
    x, y, z = vec(estimate, GYRO_SCALE)
    return add(add(gyro, (x * gyro[0], y * gyro[1], z * gyro[2])), vec(estimate, GYRO))


@kernel
def begin(estimator: Record, stamp_ns: int, gyro: Vec3, accel: Vec3) -> None:
    """Take the sample at which the initial state holds."""
    rate = corrected_rate(estimator["estimate"], gyro)
    force = add(accel, vec(estimator["estimate"], ACCEL))
    increments.begin(estimator["history"], rate, force)
    estimator["stamp_ns"] = stamp_ns
    store(estimator["rate_p"], rate)
    store(estimator["force_p"], force)
    locate(estimator)


@kernel
def step(estimator: Record, stamp_ns: int, gyro: Vec3, accel: Vec3, invented: bool) -> None:
    """Integrate one sample. An `invented` one stands in for a gap."""
    dt_s = float(stamp_ns - estimator["stamp_ns"]) * 1e-9
    rate = corrected_rate(estimator["estimate"], gyro)
    force = add(accel, vec(estimator["estimate"], ACCEL))
    increment = increments.increment(estimator["history"], rate, force, dt_s)
    q_before = mechanization.get_ecef(estimator["strapdown"])[2]
    mechanization.advance(estimator["strapdown"], increment, dt_s)

    estimator["pending_s"] += dt_s
    pending_force_e, pending_axes = estimator["pending_force_e"], estimator["pending_axes"]
    store(pending_force_e, add(vec(pending_force_e), rotate(q_before, increment[1])))
    sensor_axes = axes(q_before)
    for j in range(3):
        for k, weight in enumerate((dt_s, rate[j] * dt_s)):
            total = pending_axes[k, j]
            store(total, add_scaled(vec(total), sensor_axes[j], weight))
    if not invented:
        _measure_vibration(estimator, rate, dt_s)
        estimator["interval_s"] = dt_s
    _gather_noise(estimator, rate, dt_s, invented)
    estimator["stamp_ns"] = stamp_ns
    store(estimator["rate_p"], rate)
    store(estimator["force_p"], force)


@kernel
def _measure_vibration(estimator: Record, rate: Vec3, dt_s: float) -> None:
    """The scatter of each channel, from second differences, to which smooth motion adds little."""
    smooth = vec(estimator["smooth_rate_p"])
    share = min(1.0, dt_s / _SMOOTHING_S)
    store(estimator["smooth_rate_p"], add_scaled(smooth, sub(rate, smooth), share))
    if estimator["history"]["count"] >= 3:
        readings, scatter = estimator["history"]["readings"], estimator["scatter"]
        share = min(1.0, dt_s / _VIBRATION_MEMORY_S)
        for i in range(6):
            bend = readings[0, i] - 2.0 * readings[1, i] + readings[2, i]
            scatter[i] += share * (bend * bend * (1.0 / 6.0) - scatter[i])


@kernel
def _gather_noise(estimator: Record, rate: Vec3, dt_s: float, invented: bool) -> None:
    """Errors of angle and velocity beyond the datasheet's noise, about the sensor's axes."""
    pending, scatter, noise = (
        estimator["pending_variance"],
        estimator["scatter"],
        estimator["noise"],
    )
    aliased_s = dt_s if invented else float(estimator["vibration_coupling"]) * dt_s
    angle_variance = estimator["turning_noise"] * dot(rate, rate) * dt_s
    velocity_variance = estimator["swinging_noise"] * dot(rate, rate) * dt_s
    if invented:  # the readings may have bent away from the straight line across the gap
        angle_variance += (_GAP_ANGULAR_ACCEL * dt_s * dt_s / 4.0) ** 2
        velocity_variance = (_GAP_JERK * dt_s * dt_s / 4.0) ** 2
    for i in range(3):
        shaken = scatter[i] * aliased_s**2 - noise[ATTITUDE] * dt_s
        pending[i] += max(shaken, 0.0) + angle_variance
        shaken = scatter[3 + i] * aliased_s**2 - noise[VELOCITY] * dt_s
        pending[3 + i] += max(shaken, 0.0) + velocity_variance


@kernel
def locate(estimator: Record) -> None:
    r_e = mechanization.get_ecef(estimator["strapdown"])[0]
    store_quat(estimator["q_en"], wgs84.locate(r_e)[1])


@kernel
def local_axes(estimator: Record) -> Matrix3:
    """North, east and down in ECEF."""
    return axes(quat(estimator["q_en"]))


@kernel
def propagate(estimator: Record) -> None:
    """Bring the covariance up to the last sample."""
    dt_s = float(estimator["pending_s"])
    if dt_s == 0.0:
        return
    strapdown, covariance = estimator["strapdown"], estimator["covariance"]
    locate(estimator)
    r_e, _, q_ep = mechanization.get_ecef(strapdown)
    integrated = integrated_dynamics(
        r_e,
        float(strapdown["earth_rate"]),
        dt_s,
        vec(estimator["pending_force_e"]),
        estimator["pending_axes"],
    )
    transform(covariance, transition_change(integrated))
    noise = estimator["noise"]
    for i in range(STATES):
        covariance[i, i] += noise[i] * dt_s
    pending = estimator["pending_variance"]
    for i, axis_e in enumerate(axes(q_ep)):
        add_outer(covariance, ATTITUDE, ATTITUDE, axis_e, scale(axis_e, pending[i]))
        # Noise in velocity has had the interval to reach position.
        walk = scale(axis_e, pending[3 + i] + noise[VELOCITY] * dt_s)
        add_outer(covariance, VELOCITY, VELOCITY, axis_e, scale(axis_e, pending[3 + i]))
        add_outer(covariance, VELOCITY, POSITION, axis_e, scale(walk, dt_s / 2.0))
        add_outer(covariance, POSITION, VELOCITY, axis_e, scale(walk, dt_s / 2.0))
        add_outer(covariance, POSITION, POSITION, axis_e, scale(walk, dt_s * dt_s / 3.0))
        pending[i] = pending[3 + i] = 0.0
    estimator["pending_axes"].fill(0.0)
    if strapdown["hold_altitude"]:
        _pin_height(estimator)
    estimator["pending_s"] = 0.0
    store(estimator["pending_force_e"], ZERO)


@kernel
def _pin_height(estimator: Record) -> None:
    """Height and climb rate are set, not integrated, so their errors do not grow."""
    down, covariance = local_axes(estimator)[2], estimator["covariance"]
    change = np.zeros((MOVING, STATES))
    add_outer(change, VELOCITY, VELOCITY, down, scale(down, -1.0))
    add_outer(change, POSITION, POSITION, down, scale(down, -1.0))
    transform(covariance, change)
    add_outer(covariance, VELOCITY, VELOCITY, down, scale(down, 1e-6))
    add_outer(covariance, POSITION, POSITION, down, scale(down, 1e-6))


@kernel
def earth_rate_p(estimator: Record, q_ep: Quat) -> Vec3:
    return unrotate(q_ep, (0.0, 0.0, float(estimator["strapdown"]["earth_rate"])))


@kernel
def point(estimator: Record, from_base_b: Vec3) -> tuple[Vec3, Vec3, Vec3]:
    """A point on the vehicle in ECEF: its position, its velocity, and its offset from the IMU."""
    r_e, v_e, q_ep = mechanization.get_ecef(estimator["strapdown"])
    lever_p = add(vec(estimator["base_p"]), rotate(quat(estimator["q_pb"]), from_base_b))
    turning_p = sub(vec(estimator["rate_p"]), earth_rate_p(estimator, q_ep))
    lever_e = rotate(q_ep, lever_p)
    return add(r_e, lever_e), add(v_e, rotate(q_ep, cross(turning_p, lever_p))), lever_e


@kernel
def q_eb(estimator: Record) -> Quat:
    return multiply(mechanization.get_ecef(estimator["strapdown"])[2], quat(estimator["q_pb"]))


@kernel
def variance_along(estimator: Record, block: int, direction_e: Vec3) -> float:
    covariance, total = estimator["covariance"], 0.0
    for i in range(3):
        total += direction_e[i] * dot(vec(covariance[block + i], block), direction_e)
    return max(total, 0.0)


@kernel
def horizontal_sigma(estimator: Record, block: int) -> float:
    """The root of the north and east variances together."""
    north, east, _ = local_axes(estimator)
    return math.sqrt(
        variance_along(estimator, block, north) + variance_along(estimator, block, east)
    )
