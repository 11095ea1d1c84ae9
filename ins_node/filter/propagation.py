"""How the solution and its covariance move on with each IMU sample.

See docs/theory.md, "Propagation".
"""

from __future__ import annotations

import math

import numpy as np

from ins_node._compiled import kernel
from ins_node._types import Vec3
from ins_node.filter import transition_record
from ins_node.filter.estimator import (
    RECENT_SLOTS,
    SLOT_NS,
    Estimator,
    corrected_rate,
    down_in_imu,
    force_for_gyros,
    local_axes,
    locate,
    variance_along,
)
from ins_node.geometry import wgs84
from ins_node.geometry.vector import (
    ZERO,
    add,
    add_scaled,
    axes,
    cross,
    dot,
    rotate,
    scale,
    store,
    sub,
    vec,
)
from ins_node.inertial import increments, mechanization
from ins_node.inertial.error_model import integrated_dynamics, transition_change
from ins_node.inertial.sensor import GRADES, SensorModel
from ins_node.inertial.states import (
    ACCEL,
    ATTITUDE,
    GYRO,
    GYRO_DELAY,
    MOVING,
    POSITION,
    VELOCITY,
    add_along,
    add_outer,
)

# While samples are missing, a vehicle may do what it has been seen to do, and at least this:
GAP_YAW_ACCEL, _GAP_TILT_ACCEL = 0.1, 0.02  # rad/s^2: a touch of the wheel; a dip in the road
GAP_BUMP_MPS2 = 0.1  # however short the gap and smooth the ride so far, it may hide a bump
_GAP_JERK = 1.0  # m/s^3: a touch of the brake
_LEAST_BIAS_WALK = 0.01  # of the finest grade's: it is learnt in proportion, so zero could not grow
_MANOEUVRE_S = 1.5  # readings this far apart say little of those between
_LASTING_S = 5.0  # how long a vehicle keeps speeding up
_ACTIVITY_MEMORY_S = 60.0  # many manoeuvres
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
    finest = GRADES["navigation"]
    gyro = max(
        sensor.gyro_instability_rad_per_s, _LEAST_BIAS_WALK * finest.gyro_instability_rad_per_s
    )
    accel = max(sensor.accel_instability_mps2, _LEAST_BIAS_WALK * finest.accel_instability_mps2)
    noise[GYRO : GYRO + 3] = gyro**2 * per_second
    noise[ACCEL : ACCEL + 3] = accel**2 * per_second
    estimator["vibration_coupling"][:] = sensor.vibration_coupling
    estimator["turning_noise"] = (_TURNING_NOISE_ROOT_S * sensor.gyro_scale_error * 1e-6) ** 2
    swinging = _SWINGING_NOISE_M_PER_ROOT_S * sensor.accel_scale_error * 1e-6
    estimator["swinging_noise"] = swinging**2
    estimator["speeding_noise"] = (sensor.accel_scale_error * 1e-6) ** 2 * _LASTING_S


def set_gyro_delay(estimator: Estimator, delay_s: float, sigma_s: float) -> None:
    estimator["estimate"][GYRO_DELAY], estimator["prior_sigma"][GYRO_DELAY] = delay_s, sigma_s
    estimator["covariance"][GYRO_DELAY, GYRO_DELAY] = sigma_s**2


@kernel
def begin(estimator: Estimator, stamp_ns: int, gyro: Vec3, accel: Vec3) -> None:
    """Take the sample at which the initial state holds."""
    rate = corrected_rate(estimator["estimate"], gyro)
    force = add(accel, vec(estimator["estimate"], ACCEL))
    increments.begin(estimator["history"], rate, force)
    estimator["stamp_ns"] = estimator["began_ns"] = stamp_ns
    estimator["newest_slot"] = stamp_ns // SLOT_NS - 1
    store(estimator["rate_p"], rate)
    store(estimator["force_p"], force)
    locate(estimator)


@kernel
def step(estimator: Estimator, stamp_ns: int, gyro: Vec3, accel: Vec3, invented: bool) -> None:
    """Integrate one sample. An `invented` one stands in for a gap."""
    dt_s = float(stamp_ns - estimator["stamp_ns"]) * 1e-9
    rate = corrected_rate(estimator["estimate"], gyro)
    force = add(accel, vec(estimator["estimate"], ACCEL))
    force_p = force_for_gyros(estimator["estimate"], rate, force)
    increment = increments.increment(estimator["history"], rate, force_p, dt_s)
    q_before = mechanization.get_ecef(estimator["strapdown"])[2]
    mechanization.advance(estimator["strapdown"], increment, dt_s)

    estimator["pending_s"] += dt_s
    pending_force_e, pending_axes = estimator["pending_force_e"], estimator["pending_axes"]
    store(pending_force_e, add(vec(pending_force_e), rotate(q_before, increment[1])))
    if estimator["covariance"][GYRO_DELAY, GYRO_DELAY]:
        swung_e = estimator["pending_swung_e"]
        store(swung_e, add(vec(swung_e), rotate(q_before, cross(rate, increment[1]))))
    sensor_axes = axes(q_before)
    for j in range(3):
        for k, weight in enumerate((dt_s, rate[j] * dt_s)):
            total = pending_axes[k, j]
            store(total, add_scaled(vec(total), sensor_axes[j], weight))
    if invented:
        _bridge(estimator, rate, force, dt_s)
    else:
        _measure_vibration(estimator, rate, dt_s)
        estimator["interval_s"] = dt_s
    _gather_noise(estimator, rate, dt_s, invented)
    estimator["stamp_ns"], estimator["blind_s"] = stamp_ns, 0.0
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
def _bridge(estimator: Estimator, rate: Vec3, force: Vec3, dt_s: float) -> None:
    """The readings may have bent away from the straight line across a gap, or changed at any time.

    The sample is the mean of those at its two ends.
    """
    pending, last_rate, last_force = (
        estimator["pending_variance"],
        estimator["rate_p"],
        estimator["force_p"],
    )
    down_p = down_in_imu(estimator)
    # The mean over the gap strays about half as much in variance as one reading does.
    unseen_s2, bend_s2 = 0.5 * dt_s**2 * min(dt_s / _MANOEUVRE_S, 1.0), dt_s**2 / 4.0
    for i in range(3):
        least = math.hypot(_GAP_TILT_ACCEL, GAP_YAW_ACCEL * down_p[i]) * bend_s2
        pending[i] += least**2 + estimator["rate_activity"][i] * unseen_s2
        pending[i] += ((rate[i] - last_rate[i]) * dt_s) ** 2 / 3.0
        pending[3 + i] += (_GAP_JERK * bend_s2) ** 2 + estimator["accel_activity"] * unseen_s2
        pending[3 + i] += (GAP_BUMP_MPS2 * dt_s) ** 2
        pending[3 + i] += ((force[i] - last_force[i]) * dt_s) ** 2 / 3.0


@kernel
def _remember_motion(estimator: Estimator, r_e: Vec3, dt_s: float) -> None:
    up_e, height_m = wgs84.vertical(r_e)
    fall_mps = wgs84.gravity(up_e[2], height_m) * dt_s
    gain_e = add_scaled(vec(estimator["pending_force_e"]), up_e, -fall_mps)
    store(estimator["gained_e"], add(vec(estimator["gained_e"]), gain_e))
    last = (estimator["stamp_ns"] - int(0.5e9 * min(dt_s, SLOT_NS * 1e-9))) // SLOT_NS
    slots = max(1, round(dt_s * 1e9 / SLOT_NS))
    for slot in range(last - min(slots, RECENT_SLOTS) + 1, last + 1):
        recent = estimator["recent_e"][slot % RECENT_SLOTS]
        before_e = ZERO if slot > estimator["newest_slot"] else vec(recent)
        store(recent, add_scaled(before_e, gain_e, 1.0 / slots))
    if last > estimator["newest_slot"]:
        slots_e = estimator["recent_e"]
        bend_e = sub(
            vec(slots_e[(last - 1) % RECENT_SLOTS]), vec(slots_e[(last - 2) % RECENT_SLOTS])
        )
        estimator["shaking"] += (0.5 * dot(bend_e, bend_e) - estimator["shaking"]) / RECENT_SLOTS
    estimator["newest_slot"] = last

    quick = min(1.0, dt_s / _MANOEUVRE_S)
    age_s = (estimator["stamp_ns"] - estimator["began_ns"]) * 1e-9
    slow = min(1.0, dt_s / min(max(age_s, _MANOEUVRE_S), _ACTIVITY_MEMORY_S))
    for i in range(3):
        stray = estimator["smooth_rate_p"][i] - estimator["slow_rate_p"][i]
        estimator["slow_rate_p"][i] += quick * stray
        estimator["rate_activity"][i] += slow * (stray * stray - estimator["rate_activity"][i])
    slow_e = vec(estimator["slow_accel_e"])
    stray_e = sub(scale(gain_e, 1.0 / dt_s), slow_e)
    store(estimator["slow_accel_e"], add_scaled(slow_e, stray_e, quick))
    # Per level axis. A short interval's mean is mostly vibration, so it counts for less.
    stray = 0.5 * dot(stray_e, stray_e) * min(1.0, dt_s * 1e9 / SLOT_NS)
    estimator["accel_activity"] += slow * (stray - estimator["accel_activity"])


@kernel
def _gather_noise(estimator: Estimator, rate: Vec3, dt_s: float, invented: bool) -> None:
    """Errors of angle and velocity beyond the datasheet's noise, about the sensor's axes."""
    pending, scatter, noise = (
        estimator["pending_variance"],
        estimator["scatter"],
        estimator["noise"],
    )
    coupling = estimator["vibration_coupling"]
    gyro_s, accel_s = (dt_s, dt_s) if invented else (coupling[0] * dt_s, coupling[1] * dt_s)
    # Noise shows at every frequency, so it is no more than what is left at a low one.
    most = math.inf if invented else estimator["shaking"] * dt_s / (3.0 * SLOT_NS * 1e-9)
    angle_variance = estimator["turning_noise"] * dot(rate, rate) * dt_s
    velocity_variance = estimator["swinging_noise"] * dot(rate, rate) * dt_s
    for i in range(3):
        shaken = scatter[i] * gyro_s**2 - noise[ATTITUDE] * dt_s
        pending[i] += max(shaken, 0.0) + angle_variance
        shaken = min(scatter[3 + i] * accel_s**2, most) - noise[VELOCITY] * dt_s
        pending[3 + i] += max(shaken, 0.0) + velocity_variance


@kernel
def add_foreshortening(estimator: Estimator, dt_s: float) -> None:
    """A wrong heading also shortens an acceleration, by its square, which the model leaves out."""
    down, accel_e = local_axes(estimator)[2], vec(estimator["slow_accel_e"])
    mean_square = 0.75 * min(variance_along(estimator, ATTITUDE, down), 1.0) ** 2
    level_e = add_scaled(accel_e, down, -dot(accel_e, down))
    add_along(estimator["covariance"], VELOCITY, level_e, mean_square * _LASTING_S * dt_s)


@kernel
def propagate(estimator: Estimator) -> None:
    """Bring the covariance up to the last sample."""
    dt_s = float(estimator["pending_s"])
    if dt_s == 0.0:
        return
    strapdown, covariance = estimator["strapdown"], estimator["covariance"]
    locate(estimator)
    r_e, _, q_ep = mechanization.get_ecef(strapdown)
    _remember_motion(estimator, r_e, dt_s)
    integrated = integrated_dynamics(
        r_e,
        float(strapdown["earth_rate"]),
        dt_s,
        sub(vec(estimator["pending_force_e"]), vec(estimator["pending_assumed_e"])),
        vec(estimator["pending_swung_e"]),
        estimator["pending_axes"],
    )
    transition_record.carry(estimator, transition_change(integrated))
    noise = estimator["noise"]
    for i in range(estimator["size"]):
        covariance[i, i] += noise[i] * dt_s
    # No state holds the accelerometers' scale, which errs by its share of each change of speed.
    speeding = estimator["speeding_noise"] * dt_s
    add_along(covariance, VELOCITY, vec(estimator["slow_accel_e"]), speeding)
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
    store(estimator["pending_assumed_e"], ZERO)
    store(estimator["pending_swung_e"], ZERO)


@kernel
def _pin_height(estimator: Estimator) -> None:
    """Height and climb rate are set, not integrated, so their errors do not grow."""
    down, covariance = local_axes(estimator)[2], estimator["covariance"]
    change = np.zeros((MOVING, MOVING))
    add_outer(change, VELOCITY, VELOCITY, down, scale(down, -1.0))
    add_outer(change, POSITION, POSITION, down, scale(down, -1.0))
    transition_record.carry(estimator, change)
    add_outer(covariance, VELOCITY, VELOCITY, down, scale(down, 1e-6))
    add_outer(covariance, POSITION, POSITION, down, scale(down, 1e-6))


@kernel
def add_requested_noise(estimator: Estimator) -> None:
    """That which an aid has put among its rows."""
    measured = estimator["rows"]
    for i in range(measured["noise_count"]):
        add_along(
            estimator["covariance"], measured["noise_at"][i], vec(measured["noise_sigma"][i]), 1.0
        )
    measured["noise_count"] = 0


@kernel
def decay(estimator: Estimator, at: int, keep: float, variance: float) -> None:
    """One step of a Gauss-Markov state: it becomes `keep` times itself, plus noise."""
    estimator["estimate"][at] *= keep
    transition_record.scale_state(estimator, at, keep)
    estimator["covariance"][at, at] += variance
