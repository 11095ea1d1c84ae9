"""The WGS 84 Earth as scalar kernels. Internal: `earth` is the public face."""

from __future__ import annotations

import math

from ins_node._compiled import inlined, kernel
from ins_node._types import Quat, Vec3

A = 6378137.0  # semi-major axis, m
FLATTENING = 1.0 / 298.257223563
B = A * (1.0 - FLATTENING)
E2 = FLATTENING * (2.0 - FLATTENING)
GM = 3.986004418e14
OMEGA = 7.292115e-5  # rad/s
STANDARD_GRAVITY = 9.80665
_G_EQUATOR, _G_POLE = 9.7803253359, 9.8321849378
_SOMIGLIANA_K = B * _G_POLE / (A * _G_EQUATOR) - 1.0
_M = OMEGA**2 * A**2 * B / GM


@kernel
def radii(sin_lat: float) -> tuple[float, float]:
    """Meridian and prime-vertical radii of curvature, m."""
    w = 1.0 - E2 * sin_lat * sin_lat
    prime_vertical = A / math.sqrt(w)
    return prime_vertical * (1.0 - E2) / w, prime_vertical


@inlined
def gravity(sin_lat: float, height_m: float) -> float:
    """Normal gravity, m/s^2: Somigliana's formula with the second-order height term."""
    s2, h = sin_lat * sin_lat, height_m * (1.0 / A)
    surface = _G_EQUATOR * (1.0 + _SOMIGLIANA_K * s2) / math.sqrt(1.0 - E2 * s2)
    return surface * (1.0 - 2.0 * (1.0 + FLATTENING + _M - 2.0 * FLATTENING * s2) * h + 3.0 * h * h)


@kernel
def to_ecef(lat_rad: float, lon_rad: float, height_m: float) -> Vec3:
    sin_lat = math.sin(lat_rad)
    prime_vertical = radii(sin_lat)[1]
    from_axis = (prime_vertical + height_m) * math.cos(lat_rad)
    return (
        from_axis * math.cos(lon_rad),
        from_axis * math.sin(lon_rad),
        (prime_vertical * (1.0 - E2) + height_m) * sin_lat,
    )


@inlined
def vertical(r_e: Vec3) -> tuple[Vec3, float]:
    """The ellipsoid's upward normal through a point, and the point's height.

    Heights beyond -1000 km are outside its range. It has no singularity at the poles.
    """
    x, y, z = r_e
    p2 = x * x + y * y
    # The normal is along (x, y, k z), with k = (N + h) / (N (1 - e^2) + h). k hardly changes
    # with height, so from a rough height one pass is enough near the ground.
    rough = min(max(0.5 * (p2 * (1.0 / A**2) + z * z * (1.0 / B**2) - 1.0), -0.1), 0.1)
    k = (1.0 - E2 / (1.0 - E2) * rough) * (1.0 / (1.0 - E2))
    while True:
        inverse = 1.0 / math.sqrt(p2 + k * k * z * z + 1e-300)
        sin_lat = k * z * inverse
        root = math.sqrt(1.0 - E2 * sin_lat * sin_lat)
        height = p2 * inverse + z * sin_lat - A * root
        scaled = max(height, -1e6) * root
        change = (A + scaled) / (A * (1.0 - E2) + scaled) - k
        k += change
        if not abs(change) * (2e3 + abs(scaled)) > 4e-5:  # what is left is below rounding
            inverse *= 1.0 - sin_lat * z * inverse * change
            return (x * inverse, y * inverse, k * z * inverse), height


@kernel
def to_geodetic(r_e: Vec3) -> Vec3:
    """Latitude and longitude in radians, and height in metres."""
    up, height = vertical(r_e)
    return math.atan2(up[2], math.hypot(up[0], up[1])), math.atan2(r_e[1], r_e[0]), height


@kernel
def q_en(lat_rad: float, lon_rad: float) -> Quat:
    """North-east-down in ECEF: Rz(lon) Ry(-lat - 90 degrees)."""
    tilt = -0.5 * lat_rad - 0.25 * math.pi
    c, s = math.cos(tilt), math.sin(tilt)
    cl, sl = math.cos(0.5 * lon_rad), math.sin(0.5 * lon_rad)
    return cl * c, -sl * s, cl * s, sl * c


@kernel
def _halved(x: float, y: float, length: float) -> tuple[float, float]:
    """A vector at half the angle of another."""
    return (length + x, y) if x >= 0.0 else (abs(y), math.copysign(length - x, y))


@inlined
def q_en_at(up: Vec3) -> Quat:
    """`q_en` from the upward normal, with no sine or cosine. On the axis, longitude is 0."""
    x, y, sin_lat = up
    x = x if abs(x) + abs(y) > 1e-100 else 1e-100
    cos_lat = math.sqrt(x * x + y * y)
    c, s = _halved(-sin_lat, -cos_lat, 1.0)
    cl, sl = _halved(x, y, cos_lat)
    k = 1.0 / math.sqrt((c * c + s * s) * (cl * cl + sl * sl))
    return cl * c * k, -sl * s * k, cl * s * k, sl * c * k


@kernel
def locate(r_e: Vec3) -> tuple[Vec3, Quat]:
    """`to_geodetic` and `q_en` together."""
    up, height = vertical(r_e)
    lat = math.atan2(up[2], math.sqrt(up[0] * up[0] + up[1] * up[1]))
    return (lat, math.atan2(up[1], up[0]), height), q_en_at(up)
