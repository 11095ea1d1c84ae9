"""WGS 84 for many points at once, in degrees. Internal."""

from __future__ import annotations

from typing import cast

import numpy as np

from ins_node._types import Array, Quat, Vec3
from ins_node.geometry import wgs84
from ins_node.geometry.vector import multiply, unrotate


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
