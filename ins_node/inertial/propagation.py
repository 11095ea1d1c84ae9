"""How the solution and its covariance move on with each IMU sample."""

from __future__ import annotations

import numpy as np

from ins_node._compiled import kernel
from ins_node._types import Vec3
from ins_node.geometry.vector import (
    ZERO,
    add,
    add_scaled,
    axes,
    dot,
    rotate,
    scale,
    store,
    sub,
    vec,
)
from ins_node.inertial import increments, mechanization
from ins_node.inertial.error_model import integrated_dynamics, transition_change
from ins_node.inertial.estimator import Estimator, corrected_rate, local_axes, locate
from ins_node.inertial.linalg import transform
from ins_node.inertial.sensor import SensorModel
from ins_node.inertial.states import ACCEL, ATTITUDE, GYRO, MOVING, POSITION, VELOCITY, add_outer

# What a vehicle may do unseen while samples are missing, one sigma
_GAP_ANGULAR_ACCEL = 1.0  # rad/s^2
_GAP_JERK = 5.0  # m/s^3
_VIBRATION_MEMORY_S = 0.5  # tens of samples, and quick enough to follow the road
_SMOOTHING_S = 0.1  # removes vibration from the rate, and keeps a turn
# Turning brings errors that no state holds: axes that are not square, scales that are not linear.
_TURNING_NOISE_ROOT_S = 0.5  # times the scale error and the rate, as an angle random walk
_SWINGING_NOISE_M_PER_ROOT_S = 2.0  # likewise, as a velocity random walk


def set_noise(estimator: Estimator, sensor: SensorModel) -> None:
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
def begin(estimator: Estimator, stamp_ns: int, gyro: Vec3, accel: Vec3) -> None:
    """Take the sample at which the initial state holds."""
    rate = corrected_rate(estimator["estimate"], gyro)
    force = add(accel, vec(estimator["estimate"], ACCEL))
    increments.begin(estimator["history"], rate, force)
    estimator["stamp_ns"] = estimator["began_ns"] = stamp_ns
    store(estimator["rate_p"], rate)
    store(estimator["force_p"], force)
    locate(estimator)


@kernel
def step(estimator: Estimator, stamp_ns: int, gyro: Vec3, accel: Vec3, invented: bool) -> None:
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
def _measure_vibration(estimator: Estimator, rate: Vec3, dt_s: float) -> None:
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
def _gather_noise(estimator: Estimator, rate: Vec3, dt_s: float, invented: bool) -> None:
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
def propagate(estimator: Estimator) -> None:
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
    transform(covariance, estimator["size"], transition_change(integrated))
    noise = estimator["noise"]
    for i in range(estimator["size"]):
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
def _pin_height(estimator: Estimator) -> None:
    """Height and climb rate are set, not integrated, so their errors do not grow."""
    down, covariance = local_axes(estimator)[2], estimator["covariance"]
    change = np.zeros((MOVING, MOVING))
    add_outer(change, VELOCITY, VELOCITY, down, scale(down, -1.0))
    add_outer(change, POSITION, POSITION, down, scale(down, -1.0))
    transform(covariance, estimator["size"], change)
    add_outer(covariance, VELOCITY, VELOCITY, down, scale(down, 1e-6))
    add_outer(covariance, POSITION, POSITION, down, scale(down, 1e-6))
