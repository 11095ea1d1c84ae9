"""Lays a course on the WGS 84 Earth and differentiates it. Nothing here integrates."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ins_node._types import Array, Vec3
from ins_node.geometry import wgs84
from ins_node.geometry.arrays import north_east_down
from ins_node.simulator.curves import Curve
from ins_node.simulator.scenarios import Course

_POLAR_AXIS = np.array([[0.0], [0.0], [1.0]])


class State(NamedTuple):
    """Vectors are (3, n), in ECEF."""

    position_m: Curve  # of time
    up: Array  # the ellipsoid's normal
    height_m: Array
    axes: list[Array]  # forward, right, down
    rate_eb_b: list[Array]  # rad/s about those axes


def dot(a: Array, b: Array) -> Array:
    return np.asarray(a[0] * b[0] + a[1] * b[1] + a[2] * b[2])


def _cross(a: Array, b: Array) -> Array:
    return np.array(
        [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
    )


def state(course: Course, origin: Vec3, heading_deg: float) -> State:
    """The course's metres become angles of the normal: along a great circle, and across it.

    That chart is regular at the poles, and follows a course right round the Earth.
    """
    north, east, down = north_east_down(np.radians(origin[:1]), np.radians(origin[1:2]))
    meridian_m, prime_m = (r + origin[2] for r in wgs84.radii(-float(down[2, 0])))
    # The normal turns faster along the meridian, so it sets off at another azimuth.
    heading = math.radians(heading_deg)
    turn = north * (math.cos(heading) / meridian_m) + east * (math.sin(heading) / prime_m)
    rad_per_m = float(np.linalg.norm(turn))
    ahead = turn / rad_per_m
    cos_along, sin_along = course.ahead_m.scaled(rad_per_m).cos_sin()
    cos_across, sin_across = course.right_m.scaled(rad_per_m).cos_sin()
    on_circle = cos_along.scaled(-down).plus(sin_along.scaled(ahead))
    right = _cross(down, ahead)
    up = on_circle.times(cos_across).plus(sin_across.scaled(right))

    height = course.up_m.scaled(1.0, origin[2])
    sin_lat = Curve(up.value[2], up.first[2], up.second[2])
    prime = sin_lat.times(sin_lat).scaled(-wgs84.E2, 1.0).inverse_root().scaled(wgs84.A)
    flattening = prime.times(sin_lat).scaled(-wgs84.E2 * _POLAR_AXIS)
    path = up.times(prime.plus(height)).plus(flattening)

    pace = course.parameter.first
    if course.pitch_and_yaw_rad is None:
        axes, rates = _unbanked(path.first, path.second * pace, up.value, up.first * pace)
    else:
        # The first heading, carried along the chart so that it stays level.
        first = north * math.cos(heading) + east * math.sin(heading)
        along = sin_along.scaled(down).plus(cos_along.scaled(ahead))
        across = cos_across.scaled(right).plus(on_circle.times(sin_across).scaled(-1.0))
        nose = along.scaled(dot(first, ahead)).plus(across.scaled(dot(first, right)))
        axes, rates = _unbanked(nose.value, nose.first * pace, up.value, up.first * pace)
        _turn(axes, rates, 2, course.pitch_and_yaw_rad[1])
        _turn(axes, rates, 1, course.pitch_and_yaw_rad[0])
    _turn(axes, rates, 0, course.roll_rad)
    return State(path.of(course.parameter), up.value, height.value, axes, rates)


def _unbanked(
    nose: Array, nose_per_s: Array, up: Array, up_per_s: Array
) -> tuple[list[Array], list[Array]]:
    """Axes with a level right axis, and their rates. `nose` has any length."""
    side = _cross(nose, up)
    side_per_s = _cross(nose_per_s, up) + _cross(nose, up_per_s)
    nose_length, side_length = np.sqrt(dot(nose, nose)), np.sqrt(dot(side, side))
    forward, right = nose / nose_length, side / side_length
    down = _cross(forward, right)
    return [forward, right, down], [
        dot(down, side_per_s) / side_length,
        -dot(down, nose_per_s) / nose_length,
        dot(right, nose_per_s) / nose_length,
    ]


def _turn(axes: list[Array], rates: list[Array], about: int, angle_rad: Curve) -> None:
    cos, sin = np.cos(angle_rad.value), np.sin(angle_rad.value)
    j, k = (about + 1) % 3, (about + 2) % 3
    for parts in (axes, rates):
        parts[j], parts[k] = cos * parts[j] + sin * parts[k], cos * parts[k] - sin * parts[j]
    rates[about] = rates[about] + angle_rad.first


def readings(at: State) -> Array:
    """What a perfect IMU reads, (n, 6): rad/s, then m/s^2, in forward-left-up axes."""
    gravity = np.fromiter(map(wgs84.gravity, at.up[2].tolist(), at.height_m.tolist()), float)
    coriolis = _cross(2 * wgs84.OMEGA * _POLAR_AXIS, at.position_m.first)
    force_e = at.position_m.second + coriolis + gravity * at.up
    gyro = [rate + wgs84.OMEGA * axis[2] for rate, axis in zip(at.rate_eb_b, at.axes)]
    frd = np.column_stack(gyro + [dot(axis, force_e) for axis in at.axes])
    return np.asarray(frd * (1.0, -1.0, -1.0, 1.0, -1.0, -1.0))
