"""What a sensor on the vehicle measures, with its delay, lever arm, mounting, scale and offset.

Each row is residual = predicted - measured = H x + noise: see docs/theory.md, "A sensor's errors".
`places` is the aid's. An error that it has not declared has the place 0, whose estimate is zero.
"""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node._types import Array, Quat, Vec3
from ins_node.aids.contract import Event, age_s
from ins_node.aids.error_states import DELAY, LEVER_ARM, MOUNTING, OFFSET, SCALE
from ins_node.filter import rows
from ins_node.filter.estimator import (
    Estimator,
    local_axes,
    look_back,
    over_ground,
    point,
    recent_acceleration,
    variance_along,
)
from ins_node.geometry import wgs84
from ins_node.geometry.vector import (
    ZERO,
    add,
    add_scaled,
    cross,
    dot,
    exp,
    multiply,
    norm,
    quat,
    rotate,
    scale,
    store,
    sub,
    unrotate,
    vec,
)
from ins_node.inertial import mechanization
from ins_node.inertial.states import ATTITUDE, GYRO, VELOCITY

_SMOOTHED_S = 0.2  # the estimator's smooth rate is about the mean over this time
_UNKNOWN_LEVER_M = 0.02  # no sensor is placed better, and turning makes that a speed
# A motion reveals a state once it is this many sigmas of its own estimate, within this time.
_REVEALING, _HORIZON_S = 3.0, 2.0


@kernel
def error(estimator: Estimator, places: Array, slot: int) -> float:
    return float(estimator["estimate"][places[slot]])


@kernel
def errors(estimator: Estimator, places: Array, slot: int) -> Vec3:
    estimate = estimator["estimate"]
    return estimate[places[slot]], estimate[places[slot + 1]], estimate[places[slot + 2]]


@kernel
def _put(estimator: Estimator, row: int, at: int, derivative: float, weight: float) -> None:
    if at:
        measured = estimator["rows"]
        measured["jacobian"][row, at] += derivative
        measured["excitation"][at] = max(measured["excitation"][at], weight)


@kernel
def _put_each(
    estimator: Estimator, row: int, places: Array, derivatives: Vec3, weight: float
) -> None:
    for i in range(3):
        _put(estimator, row, places[i], derivatives[i], weight)


@kernel
def _weight(motion: float, variance: float) -> float:
    """The share of its gain that a state gets. Noise in a Jacobian would pass for information."""
    return max(1.0 - _REVEALING**2 * variance / max(motion * motion, 1e-30), 0.0)


@kernel
def _trace(estimator: Estimator, at: int) -> float:
    covariance = estimator["covariance"]
    return float(covariance[at, at] + covariance[at + 1, at + 1] + covariance[at + 2, at + 2])


@kernel
def _speed_variance(estimator: Estimator, v_e: Vec3) -> float:
    """Along the track, where an unknown heading adds nothing."""
    speed_mps = norm(v_e)
    along_e = scale(v_e, 1.0 / speed_mps) if speed_mps else (1.0, 0.0, 0.0)
    return variance_along(estimator, VELOCITY, along_e)


@kernel
def _turning_weight(estimator: Estimator) -> float:
    x, y, z = vec(estimator["scatter"])
    noise = (x + y + z) * estimator["interval_s"] / _SMOOTHED_S
    return _weight(norm(vec(estimator["smooth_rate_p"])), noise + _trace(estimator, GYRO))


@kernel
def _weight_beside_delay(estimator: Estimator, places: Array) -> float:
    """At speed, an error of time moves a sensor more than one of its lever arm does."""
    v_e, at = mechanization.get_ecef(estimator["strapdown"])[1], places[DELAY]
    late_s2 = max(estimator["covariance"][at, at], estimator["usual_sigma"][at] ** 2)
    late_m2 = dot(v_e, v_e) * late_s2 if at else 0.0
    return _weight(estimator["rare_sigma"][places[LEVER_ARM]], late_m2)


@kernel
def ago_s(estimator: Estimator, places: Array, event: Event) -> float:
    """How long before the last IMU sample the measurement was taken. An assumption has no stamp."""
    return age_s(estimator, event) + error(estimator, places, DELAY) if event["stamp_ns"] else 0.0


@kernel
def place(estimator: Estimator, places: Array, event: Event) -> tuple[Vec3, Vec3, Vec3]:
    """The sensor's position and velocity when it measured, and its offset from the IMU."""
    ago, more_b = ago_s(estimator, places, event), errors(estimator, places, LEVER_ARM)
    r_e, v_e, lever_e = point(estimator, vec(event["lever_b"]))
    if more_b != ZERO:  # with the smooth rate, as in its Jacobian
        q_ep = mechanization.get_ecef(estimator["strapdown"])[2]
        more_p = rotate(quat(estimator["q_pb"]), more_b)
        v_e = add(v_e, rotate(q_ep, cross(vec(estimator["smooth_rate_p"]), more_p)))
        more_e = rotate(q_ep, more_p)
        r_e, lever_e = add(r_e, more_e), add(lever_e, more_e)
    bend_e, change_e = look_back(estimator, ago)
    if ago < 0.0:  # were looking ahead without effect, a delay's estimate could sink for ever
        change_e = scale(recent_acceleration(estimator, ago), -ago)
    return add(add_scaled(r_e, v_e, -ago), bend_e), add(v_e, change_e), lever_e


@kernel
def attitude(estimator: Estimator, places: Array, event: Event) -> tuple[Quat, Vec3, float]:
    """q_eb as the sensor had it, the mean rate in ECEF since, and the sigma that this adds."""
    ago, q_ep = ago_s(estimator, places, event), mechanization.get_ecef(estimator["strapdown"])[2]
    change_p = sub(vec(estimator["smooth_rate_p"]), vec(estimator["rate_p"]))
    rate_p = add_scaled(vec(estimator["rate_p"]), change_p, min(abs(ago) / _SMOOTHED_S, 1.0))
    q_pb = multiply(quat(estimator["q_pb"]), exp(errors(estimator, places, MOUNTING)))
    q_then = multiply(multiply(q_ep, exp(scale(rate_p, -ago))), q_pb)
    return q_then, rotate(q_ep, rate_p), 0.5 * abs(ago) * norm(change_p)


@kernel
def _q_eb(estimator: Estimator) -> Quat:
    return multiply(mechanization.get_ecef(estimator["strapdown"])[2], quat(estimator["q_pb"]))


@kernel
def position_rows(
    estimator: Estimator,
    places: Array,
    event: Event,
    placed: tuple[Vec3, Vec3, Vec3],
    residual_e: Vec3,
    sigmas_m: Vec3,
) -> None:
    """North, east and down, of the sensor that `place` has given. A sigma of NaN has no row."""
    _, v_e, lever_e = placed
    ago, q_eb = ago_s(estimator, places, event), _q_eb(estimator)
    # A position shows a change of speed later than a velocity does.
    change_mps = 2.0 * _HORIZON_S * norm(vec(estimator["slow_accel_e"]))
    of_delay = _weight(change_mps, _speed_variance(estimator, v_e))
    turn_rad = _HORIZON_S * norm(vec(estimator["smooth_rate_p"]))
    of_lever, north_east_down = (
        _weight(turn_rad, _trace(estimator, ATTITUDE)),
        local_axes(estimator),
    )
    of_lever *= _weight_beside_delay(estimator, places)
    estimator["rows"]["delay_at"] = places[DELAY]
    for row in range(2 if math.isnan(sigmas_m[2]) else 3):
        axis_e = north_east_down[row]
        jacobian = rows.position_row(estimator, row, axis_e, residual_e, lever_e, sigmas_m[row])
        store(jacobian, scale(axis_e, -ago), VELOCITY)
        estimator["rows"]["slope"][row] = speed_mps = dot(axis_e, v_e)
        _put(estimator, row, places[DELAY], -speed_mps, of_delay)
        _put_each(estimator, row, places[LEVER_ARM:], unrotate(q_eb, axis_e), of_lever)


@kernel
def velocity_rows(
    estimator: Estimator,
    places: Array,
    event: Event,
    directions: tuple[Vec3, Vec3, Vec3],
    sigmas_mps: Vec3,
    in_body: bool,
) -> None:
    """The event's first three values, along each direction whose sigma is not NaN.

    Both are fixed to the vehicle if `in_body`, and else to north, east and down.
    """
    _, v_imu_e, q_ep = mechanization.get_ecef(estimator["strapdown"])
    v_e = place(estimator, places, event)[1]
    turning_e = rotate(q_ep, vec(estimator["smooth_rate_p"]))
    accel_e = recent_acceleration(estimator, ago_s(estimator, places, event))
    q_axes, unseen_mps, q_eb = quat(estimator["q_en"]), 0.0, _q_eb(estimator)
    if in_body:
        q_axes, _, late_rad = attitude(estimator, places, event)
        v_e = over_ground(estimator, v_e)
        unseen_mps = math.hypot(_UNKNOWN_LEVER_M * norm(turning_e), late_rad * norm(v_e))
        accel_e = sub(accel_e, cross(turning_e, v_e))
    variance, of_lever = _speed_variance(estimator, v_e), _turning_weight(estimator)
    of_lever *= 1.0 if in_body else _weight_beside_delay(estimator, places)
    v_axes, of_mounting = unrotate(q_axes, v_e), _weight(norm(v_e), variance)
    for row in range(3):
        if math.isnan(sigmas_mps[row]):
            continue
        axis, stretch = directions[row], 1.0 + error(estimator, places, SCALE + row)
        axis_e, predicted_mps, measured_mps = rotate(q_axes, axis), dot(axis, v_axes), 0.0
        for i in range(3):
            measured_mps += axis[i] * event["value"][i] if axis[i] else 0.0
        residual_mps = predicted_mps - stretch * measured_mps
        jacobian = rows.set_row(estimator, row, residual_mps, sigmas_mps[row])
        rows.add_allowance(estimator, row, unseen_mps)
        if in_body:
            rows.set_over_ground(estimator, jacobian, axis_e)
        else:
            store(jacobian, axis_e, VELOCITY)
            store(jacobian, cross(axis_e, sub(v_e, v_imu_e)), ATTITUDE)
        slope = dot(axis_e, accel_e)
        # A speed of exactly zero says nothing of time.
        of_delay = _weight(_HORIZON_S * slope, variance) if measured_mps else 0.0
        _put(estimator, row, places[DELAY], -slope if event["stamp_ns"] else 0.0, of_delay)
        swung_b = unrotate(q_eb, cross(axis_e, turning_e))
        _put_each(estimator, row, places[LEVER_ARM:], swung_b, of_lever)
        if vec(event["value"]) != ZERO or not event["stamp_ns"]:  # rest is the same in any axes
            _put_each(estimator, row, places[MOUNTING:], cross(axis, v_axes), of_mounting)
        if measured_mps:  # the predicted speed, since noise in the measured one shrinks the scale
            weight = _weight(predicted_mps, variance)
            _put(estimator, row, places[SCALE + row], -predicted_mps / stretch, weight)


@kernel
def angle_row(
    estimator: Estimator,
    places: Array,
    row: int,
    turned: tuple[Quat, Vec3, float],
    axis_e: Vec3,
    residual_rad: float,
    sigma_rad: float,
) -> Array:
    """An angle that grows by axis_e . a when the sensor that `attitude` has given turns by a."""
    q_eb, rate_e, late_rad = turned
    jacobian = rows.set_row(
        estimator, row, residual_rad + error(estimator, places, OFFSET), sigma_rad
    )
    rows.add_allowance(estimator, row, late_rad)
    store(jacobian, scale(axis_e, -1.0), ATTITUDE)
    _put(estimator, row, places[DELAY], -dot(axis_e, rate_e), _turning_weight(estimator))
    _put_each(estimator, row, places[MOUNTING:], unrotate(q_eb, axis_e), 1.0)
    _put(estimator, row, places[OFFSET], 1.0, 1.0)
    return jacobian


@kernel
def height_row(estimator: Estimator, places: Array, event: Event, first_m: float) -> None:
    """The event's first value is a height above an unknown level. Its scale acts from `first_m`."""
    r_e, _, lever_e = place(estimator, places, event)
    (up_e, height_m), sigma_m = wgs84.vertical(r_e), float(event["sigma"][0])
    climb_m = float(event["value"][0]) - first_m
    residual_m = height_m + error(estimator, places, OFFSET) - float(event["value"][0])
    residual_m -= error(estimator, places, SCALE + 2) * climb_m
    jacobian = rows.position_row(estimator, 0, up_e, scale(up_e, residual_m), lever_e, sigma_m)
    store(jacobian, scale(up_e, -ago_s(estimator, places, event)), VELOCITY)
    _put(estimator, 0, places[OFFSET], 1.0, 1.0)
    _put(estimator, 0, places[SCALE + 2], -climb_m, _weight(climb_m, sigma_m**2))
