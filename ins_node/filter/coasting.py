"""While the IMU is blind or clipped: see docs/theory.md, "Without the IMU".

The vehicle keeps its velocity in the body and its tilt. The process noise is what it has been seen
to do, so the aids carry the solution.
"""

from __future__ import annotations

import math

from ins_node._compiled import kernel
from ins_node.filter.estimator import Estimator, down_in_imu, earth_rate_p, local_axes
from ins_node.geometry import wgs84
from ins_node.geometry.vector import (
    add,
    add_scaled,
    cross,
    dot,
    exp,
    norm,
    scale,
    store,
    unrotate,
    vec,
)
from ins_node.inertial import mechanization

_TURN_S, _ROCK_S = 3.0, 1.0  # how long a turn or a change of speed lasts; and a roll or a pitch
# What any vehicle may do, though it has not been seen to
_LEAST_TURN_RAD_PER_S, _LEAST_TILT_RAD_PER_S, _LEAST_ACCEL_MPS2 = 0.1, 0.01, 0.3
_CLIPPED_SHARE = 0.3  # by which the truth exceeds a clipped reading
_SKID_SHARE = 0.1  # of a rate of turn that an aid measures


@kernel
def step(estimator: Estimator, stamp_ns: int, clockwise_rad_per_s: float) -> None:
    """In place of one sample. The rate of turn is an aid's, or NaN."""
    dt_s = float(stamp_ns - estimator["stamp_ns"]) * 1e-9
    blind_s = estimator["blind_s"] + 0.5 * dt_s
    r_e, v_e, q_ep = mechanization.get_ecef(estimator["strapdown"])
    down, down_p = local_axes(estimator)[2], down_in_imu(estimator)
    last_p, activity = vec(estimator["smooth_rate_p"]), vec(estimator["rate_activity"])
    turn = dot(last_p, down_p) * math.exp(-dt_s / _TURN_S)
    turn2 = (
        _LEAST_TURN_RAD_PER_S**2
        + turn**2
        + 4.0 * dot(activity, (down_p[0] ** 2, down_p[1] ** 2, down_p[2] ** 2))
    )
    if not math.isnan(clockwise_rad_per_s):
        turn = clockwise_rad_per_s
        turn2 = _LEAST_TILT_RAD_PER_S**2 + (_SKID_SHARE * turn) ** 2
    up_e, height_m = wgs84.vertical(r_e)
    force_e = add_scaled(scale(cross(down, v_e), turn), up_e, wgs84.gravity(up_e[2], height_m))
    rate_p, force_p = (
        add_scaled(earth_rate_p(estimator, q_ep), down_p, turn),
        unrotate(q_ep, force_e),
    )
    increment = exp(scale(rate_p, dt_s)), scale(force_p, dt_s), scale(force_p, 0.5 * dt_s**2)
    mechanization.advance(estimator["strapdown"], increment, dt_s)

    # The variance of the integral of a Gauss-Markov process grows at these rates.
    turning_s2 = 2.0 * _TURN_S * (1.0 - math.exp(-blind_s / _TURN_S)) * dt_s
    rocking_s2 = 2.0 * blind_s * math.exp(-blind_s / _ROCK_S) * dt_s
    accel2 = _LEAST_ACCEL_MPS2**2 + estimator["accel_activity"] + norm(v_e) ** 2 * turn2
    pending = estimator["pending_variance"]
    for i in range(3):
        tilt_rad2 = _LEAST_TILT_RAD_PER_S**2 * turning_s2 + activity[i] * rocking_s2
        vertical = down_p[i] ** 2
        pending[i] += vertical * turn2 * turning_s2 + (1.0 - vertical) * tilt_rad2
        pending[3 + i] += accel2 * turning_s2
    gained_e = scale(force_e, dt_s)
    store(estimator["pending_force_e"], add(vec(estimator["pending_force_e"]), gained_e))
    store(estimator["pending_assumed_e"], add(vec(estimator["pending_assumed_e"]), gained_e))
    estimator["pending_s"] += dt_s
    estimator["stamp_ns"], estimator["blind_s"] = stamp_ns, estimator["blind_s"] + dt_s
    store(estimator["smooth_rate_p"], scale(down_p, turn))
    store(estimator["rate_p"], rate_p)
    store(estimator["force_p"], force_p)


@kernel
def add_clipping_noise(
    estimator: Estimator, axes: int, readings: tuple[float, ...], dt_s: float
) -> None:
    """What is lost beyond the range has one sign, so it adds up while the clipping lasts."""
    before_s = estimator["clipped_s"]
    estimator["clipped_s"] = before_s + dt_s if axes else 0.0
    for i in range(6):
        if axes >> i & 1:
            lost = _CLIPPED_SHARE * readings[i]
            estimator["pending_variance"][i] += lost**2 * ((before_s + dt_s) ** 2 - before_s**2)
