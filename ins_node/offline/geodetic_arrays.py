"""WGS 84 for many points at once, in degrees. `geometry` takes one point at a time."""

from __future__ import annotations

import numpy as np

from ins_node._types import Array
from ins_node.geometry import wgs84
from ins_node.offline.simulator.kinematics import north_east_down


def to_ecef(latitude_deg: Array, longitude_deg: Array, height_m: Array) -> Array:
    """Shape (n, 3)."""
    lat, lon = np.radians(latitude_deg), np.radians(longitude_deg)
    prime_vertical = wgs84.A / np.sqrt(1.0 - wgs84.E2 * np.sin(lat) ** 2)
    from_axis = (prime_vertical + height_m) * np.cos(lat)
    along_axis = (prime_vertical * (1.0 - wgs84.E2) + height_m) * np.sin(lat)
    return np.column_stack([from_axis * np.cos(lon), from_axis * np.sin(lon), along_axis])


def to_ned(offset_e: Array, latitude_deg: Array, longitude_deg: Array) -> Array:
    """ECEF vectors, (n, 3), in the north-east-down of one place each, or of one for all."""
    axes = north_east_down(np.radians(latitude_deg), np.radians(longitude_deg))
    return np.column_stack([(np.asarray(axis).T * offset_e).sum(axis=1) for axis in axes])


def signed_deg(angle_deg: Array) -> Array:
    """The same direction, from -180 up to 180."""
    return np.asarray((angle_deg + 180.0) % 360.0 - 180.0)
