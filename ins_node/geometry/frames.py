"""The frames i, e, n, b and p, and the way from each to the next. Public.

i: Earth-centred inertial, equal to e at time zero. e: ECEF. n: north-east-down. b: the vehicle,
forward-right-down. p: the sensor's own axes, fixed to b. `c_ab @ v_b` is `v_a`, and the
transpose goes back.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ins_node._types import Array
from ins_node.geometry import _checks, earth, rotations, wgs84

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

__all__ = [
    "C_FRD_FLU",
    "C_NED_ENU",
    "c_bp",
    "c_en",
    "c_ie",
    "c_nb",
    "ecef_to_inertial",
    "ecef_to_ned",
    "inertial_to_ecef",
    "ned_to_ecef",
    "roll_pitch_heading",
    "sensor_to_body",
]

# To and from ROS's east-north-up and forward-left-up. Each is its own inverse.
C_NED_ENU: Array = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
C_FRD_FLU: Array = np.diag([1.0, -1.0, -1.0])
C_NED_ENU.flags.writeable = C_FRD_FLU.flags.writeable = False
_EARTH_RATE = (0.0, 0.0, earth.RATE_RAD_PER_S)  # the same in i and e


def _vector(value: ArrayLike, name: str) -> Array:
    return _checks.finite(value, name, (3,))


def c_ie(time_s: float) -> Array:
    """Rz(Earth rate x time)."""
    return rotations.rz(earth.RATE_RAD_PER_S * _checks.number(time_s, "time"))


def c_en(latitude_rad: float, longitude_rad: float) -> Array:
    """Its columns are north, east and down. At a pole, they are those of the meridian given."""
    q_en = wgs84.q_en(_checks.latitude(latitude_rad), _checks.number(longitude_rad, "longitude"))
    return rotations.quaternion_to_matrix(q_en)


def c_nb(roll_rad: float, pitch_rad: float, heading_rad: float) -> Array:
    """Rz(heading) Ry(pitch) Rx(roll): clockwise from north, nose up, right side down."""
    return np.asarray(rotations.convert((heading_rad, pitch_rad, roll_rad), "ZYX", "matrix"))


def roll_pitch_heading(c_nb: ArrayLike) -> tuple[float, float, float]:
    """The angles of `c_nb`, with 0 <= heading < 2 pi. With the nose vertical, the roll is 0."""
    heading, pitch, roll = rotations.convert(c_nb, "matrix", "ZYX").tolist()
    return roll, pitch, (heading + math.tau) % math.tau


def c_bp(mount_rpy_rad: ArrayLike) -> Array:
    """From a URDF's rpy: the sensor's axes in base_link, which is forward-left-up."""
    return np.asarray(C_FRD_FLU @ rotations.convert(mount_rpy_rad, "xyz", "matrix"))


def ecef_to_inertial(
    time_s: float, position_e_m: ArrayLike, velocity_e_mps: ArrayLike
) -> tuple[Array, Array]:
    """Position and velocity in i. The velocity gains that of the turning Earth."""
    r_e, v_e = _vector(position_e_m, "position"), _vector(velocity_e_mps, "velocity")
    turn = c_ie(time_s)
    return turn @ r_e, turn @ (v_e + np.cross(_EARTH_RATE, r_e))


def inertial_to_ecef(
    time_s: float, position_i_m: ArrayLike, velocity_i_mps: ArrayLike
) -> tuple[Array, Array]:
    """Position and velocity in e: the inverse of `ecef_to_inertial`."""
    r_i, v_i = _vector(position_i_m, "position"), _vector(velocity_i_mps, "velocity")
    c_ei = c_ie(time_s).T
    return c_ei @ r_i, c_ei @ (v_i - np.cross(_EARTH_RATE, r_i))


def ecef_to_ned(position_e_m: ArrayLike, origin: ArrayLike) -> Array:
    """Metres in the tangent frame at `origin`: latitude and longitude in radians, and height."""
    latitude, longitude, height_m = _vector(origin, "origin")
    offset_e = _vector(position_e_m, "position") - earth.geodetic_to_ecef(
        latitude, longitude, height_m
    )
    return np.asarray(c_en(latitude, longitude).T @ offset_e)


def ned_to_ecef(position_n_m: ArrayLike, origin: ArrayLike) -> Array:
    """The inverse of `ecef_to_ned`."""
    latitude, longitude, height_m = _vector(origin, "origin")
    offset_e = c_en(latitude, longitude) @ _vector(position_n_m, "position")
    return np.asarray(earth.geodetic_to_ecef(latitude, longitude, height_m) + offset_e)


def sensor_to_body(
    rate_p_rad_per_s: ArrayLike,
    force_p_mps2: ArrayLike,
    c_bp: ArrayLike,
    lever_arm_b_m: ArrayLike = (0.0, 0.0, 0.0),
    angular_acceleration_p_rad_per_s2: ArrayLike = (0.0, 0.0, 0.0),
) -> tuple[Array, Array]:
    """The angular rate and specific force at b's origin, from a sensor at the lever arm's end."""
    mounting, arm = _checks.rotation_matrix(c_bp), _vector(lever_arm_b_m, "lever arm")
    rate = mounting @ _vector(rate_p_rad_per_s, "angular rate")
    spin_up = mounting @ _vector(angular_acceleration_p_rad_per_s2, "angular acceleration")
    swing = np.cross(rate, np.cross(rate, arm)) + np.cross(spin_up, arm)
    return rate, mounting @ _vector(force_p_mps2, "specific force") - swing
