"""WGS 84 for many points at once, in degrees. Internal."""

from __future__ import annotations

from typing import cast

import numpy as np

from ins_node._types import Array, Quat, Vec3
from ins_node.geometry import wgs84
from ins_node.geometry.vector import Q_ENU_NED, Q_FLU_FRD, multiply, unrotate


def to_ecef(latitude_deg: Array, longitude_deg: Array, height_m: Array) -> Array:
    """Shape (n, 3)."""
    lat, lon = np.radians(latitude_deg), np.radians(longitude_deg)
    prime_vertical = wgs84.A / np.sqrt(1.0 - wgs84.E2 * np.sin(lat) ** 2)
    from_axis = (prime_vertical + height_m) * np.cos(lat)
    along_axis = (prime_vertical * (1.0 - wgs84.E2) + height_m) * np.sin(lat)
    return np.column_stack([from_axis * np.cos(lon), from_axis * np.sin(lon), along_axis])


def north_east_down(lat_rad: Array, lon_rad: Array) -> tuple[Array, Array, Array]:
    cos_lat = np.cos(lat_rad)
    down = -np.array([cos_lat * np.cos(lon_rad), cos_lat * np.sin(lon_rad), np.sin(lat_rad)])
    east = np.array([-np.sin(lon_rad), np.cos(lon_rad), np.zeros_like(lon_rad)])
    return np.cross(east, down, axis=0), east, down


def to_ned(offset_e: Array, latitude_deg: Array, longitude_deg: Array) -> Array:
    """ECEF vectors, (n, 3), in the north-east-down of one place each, or of one for all."""
    axes = north_east_down(np.radians(latitude_deg), np.radians(longitude_deg))
    return np.column_stack([(np.asarray(axis).T * offset_e).sum(axis=1) for axis in axes])


def signed_deg(angle_deg: Array) -> Array:
    """The same direction, from -180 up to 180."""
    return np.asarray((angle_deg + 180.0) % 360.0 - 180.0)


def exp_each(rotations_rad: Array) -> Array:
    """A quaternion for each rotation vector."""
    halves = 0.5 * np.linalg.norm(rotations_rad, axis=1, keepdims=True)
    return np.hstack([np.cos(halves), 0.5 * np.sinc(halves / np.pi) * rotations_rad])


def log_each(q: Array) -> Array:
    """The shortest rotation vector of each quaternion."""
    halves = np.arctan2(np.linalg.norm(q[:, 1:], axis=1, keepdims=True), np.abs(q[:, :1]))
    return np.asarray(np.copysign(2.0, q[:, :1]) * q[:, 1:] / np.sinc(halves / np.pi))


def conjugate_each(q: Array) -> Array:
    return np.asarray(q * (1.0, -1.0, -1.0, -1.0))


def multiply_each(p: Array, q: Array) -> Array:
    return np.column_stack(multiply(cast(Quat, p.T), cast(Quat, q.T)))


def unrotate_each(q: Array, vectors: Array) -> Array:
    return np.column_stack(unrotate(cast(Quat, q.T), cast(Vec3, vectors.T)))


def rotate_each(q: Array, vectors: Array) -> Array:
    return unrotate_each(conjugate_each(q), vectors)


def q_nb_each(roll_pitch_heading_deg: Array) -> Array:
    roll, pitch, heading = (
        exp_each(np.outer(np.radians(angle_deg), axis))
        for angle_deg, axis in zip(roll_pitch_heading_deg.T, np.eye(3))
    )
    return multiply_each(heading, multiply_each(pitch, roll))


def angles_each(q_nb: Array) -> Array:
    """Roll, pitch and heading. With the nose straight up or down, the whole turn is heading."""
    forward, right, down = (rotate_each(q_nb, axis[None]) for axis in np.eye(3))
    level = np.hypot(forward[:, 0], forward[:, 1])
    steep = level < 1e-9
    roll = np.where(steep, 0.0, np.arctan2(right[:, 2], down[:, 2]))
    east, north = np.where(steep, [-right[:, 0], right[:, 1]], [forward[:, 1], forward[:, 0]])
    angles = np.degrees([roll, np.arctan2(-forward[:, 2], level), np.arctan2(east, north)])
    angles[2] = angles[2].round(10) + 360.0 * (angles[2].round(10) < 0.0)
    return np.asarray(angles.T)


def ros_quaternions(q_nb: Array) -> Array:
    """Forward-left-up in east-north-up, as w, x, y, z with w not negative."""
    q = multiply_each(multiply_each(np.array([Q_ENU_NED]), q_nb), np.array([Q_FLU_FRD]))
    return np.asarray(np.where(q[:, :1] < 0.0, -q, q))


def q_en_each(latitude_deg: Array, longitude_deg: Array) -> Array:
    return q_nb_each(np.column_stack([0.0 * latitude_deg, -90.0 - latitude_deg, longitude_deg]))


def to_geodetic(points_e: Array) -> Array:
    """Latitude, longitude and height, by Bowring's iteration."""
    x, y, z = points_e.T
    from_axis, squashed = np.hypot(x, y), 1.0 - wgs84.FLATTENING
    reduced = np.arctan2(z, squashed * from_axis)
    for _ in range(2):
        lat = np.arctan2(
            z + wgs84.E2 / squashed * wgs84.A * np.sin(reduced) ** 3,
            from_axis - wgs84.E2 * wgs84.A * np.cos(reduced) ** 3,
        )
        reduced = np.arctan2(squashed * np.sin(lat), np.cos(lat))
    surface_m = wgs84.A * np.sqrt(1.0 - wgs84.E2 * np.sin(lat) ** 2)
    height_m = from_axis * np.cos(lat) + z * np.sin(lat) - surface_m
    return np.column_stack([np.degrees(lat), np.degrees(np.arctan2(y, x)), height_m])
