"""The WGS 84 Earth: position, curvature, gravity and rates. Public.

Latitude is geodetic, angles are radians, and height is above the ellipsoid.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ins_node._types import Array
from ins_node.errors import InsError
from ins_node.geometry import _checks, vector, wgs84

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

__all__ = [
    "ECCENTRICITY_SQUARED",
    "FLATTENING",
    "GM_M3_PER_S2",
    "RATE_RAD_PER_S",
    "SEMI_MAJOR_AXIS_M",
    "earth_rate_ned",
    "ecef_to_geodetic",
    "geodetic_to_ecef",
    "gravity_ecef",
    "normal_gravity",
    "radii",
    "transport_rate_ned",
]

SEMI_MAJOR_AXIS_M = wgs84.A
FLATTENING = wgs84.FLATTENING
ECCENTRICITY_SQUARED = wgs84.E2
GM_M3_PER_S2 = wgs84.GM
RATE_RAD_PER_S = wgs84.OMEGA
_LOWEST_M = -1e6  # the kernels' limit


def _height(value_m: float) -> float:
    height_m = _checks.number(value_m, "height")
    if height_m < _LOWEST_M:
        raise InsError("The point is over 1000 km below the ellipsoid. Is it in metres?")
    return height_m


def geodetic_to_ecef(latitude_rad: float, longitude_rad: float, height_m: float) -> Array:
    """The position in ECEF, m."""
    longitude = _checks.number(longitude_rad, "longitude")
    return np.array(wgs84.to_ecef(_checks.latitude(latitude_rad), longitude, _height(height_m)))


def ecef_to_geodetic(position_ecef_m: ArrayLike) -> tuple[float, float, float]:
    """Latitude, longitude and height. On the polar axis the longitude is 0."""
    x, y, z = (_checks.finite(position_ecef_m, "position", (3,)) + 0.0).tolist()  # no -0.0
    latitude, longitude, height_m = wgs84.to_geodetic((x, y, z))
    return latitude, longitude, _height(height_m)


def radii(latitude_rad: float) -> tuple[float, float]:
    """The radii of curvature M (meridian) and N (prime vertical), m."""
    return wgs84.radii(math.sin(_checks.latitude(latitude_rad)))


def normal_gravity(latitude_rad: float, height_m: float) -> float:
    """The size of gravity with its centrifugal part, m/s^2, to second order in height."""
    return wgs84.gravity(math.sin(_checks.latitude(latitude_rad)), _height(height_m))


def gravity_ecef(position_ecef_m: ArrayLike) -> Array:
    """Normal gravity as a vector down the ellipsoid's normal, m/s^2."""
    x, y, z = _checks.finite(position_ecef_m, "position", (3,)).tolist()
    up, height_m = wgs84.vertical((x, y, z))
    return np.array(vector.scale(up, -wgs84.gravity(up[2], _height(height_m))))


def earth_rate_ned(latitude_rad: float) -> Array:
    """The turning of e in i, in north-east-down, rad/s."""
    latitude = _checks.latitude(latitude_rad)
    return np.array([wgs84.OMEGA * math.cos(latitude), 0.0, -wgs84.OMEGA * math.sin(latitude)])


def transport_rate_ned(latitude_rad: float, height_m: float, velocity_ned_mps: ArrayLike) -> Array:
    """The turning of n in e, in north-east-down, rad/s. It grows without limit near a pole."""
    north, east, _ = _checks.finite(velocity_ned_mps, "velocity", (3,))
    meridian_m, prime_m = (radius + _height(height_m) for radius in radii(latitude_rad))
    return np.array([east / prime_m, -north / meridian_m, -east * math.tan(latitude_rad) / prime_m])
