"""One step of the strapdown equations on the rotating Earth, in ECEF or in north-east-down."""

from __future__ import annotations

import math
from typing import TypedDict

from ins_node._compiled import inlined, kernel
from ins_node._records import Floats3, Floats4, Records, new_records
from ins_node._types import Quat, Vec3
from ins_node.geometry import wgs84
from ins_node.geometry.vector import (
    add,
    add_scaled,
    conjugate,
    cross,
    dot,
    exp,
    multiply,
    normalized,
    quat,
    rotate,
    scale,
    store,
    store_quat,
    unrotate,
    vec,
    wrap,
)
from ins_node.inertial.increments import Increment

_NED_LIMIT_RAD = math.radians(89.5)  # nearer the pole, the frame turns too fast for one step
POLE_MESSAGE = (
    "The north-east-down mechanization cannot work within 0.5 degrees of a pole. "
    "Set mechanization.frame to ecef."
)


class Motion(TypedDict):
    ned: bool
    earth_rate: float  # 0 where the place on Earth is unknown
    hold_altitude: bool
    held_height_m: float
    position: Floats3  # ECEF metres, or latitude, longitude and height
    velocity: Floats3  # over the Earth, in the frame's axes
    attitude: Floats4  # q_ep or q_np


def new_state(frame: str, hold_altitude: bool) -> Records[Motion]:
    states = new_records(Motion)
    states[0]["ned"], states[0]["hold_altitude"] = frame == "ned", hold_altitude
    states[0]["earth_rate"] = wgs84.OMEGA
    return states


@kernel
def get_ecef(state: Motion) -> tuple[Vec3, Vec3, Quat]:
    """Position, velocity and attitude in ECEF, whichever frame is integrated."""
    position, velocity, q = vec(state["position"]), vec(state["velocity"]), quat(state["attitude"])
    if not state["ned"]:
        return position, velocity, q
    q_en = wgs84.q_en(position[0], position[1])
    r_e = wgs84.to_ecef(position[0], position[1], position[2])
    return r_e, rotate(q_en, velocity), multiply(q_en, q)


@kernel
def set_ecef(state: Motion, position: Vec3, velocity: Vec3, q: Quat) -> None:
    if state["ned"]:
        position, q_en = wgs84.locate(position)
        velocity, q = unrotate(q_en, velocity), multiply(conjugate(q_en), q)
    store(state["position"], position)
    store(state["velocity"], velocity)
    store_quat(state["attitude"], normalized(q))


@kernel
def near_pole(state: Motion) -> bool:
    return bool(state["ned"] and abs(state["position"][0]) > _NED_LIMIT_RAD)


@inlined
def advance(state: Motion, increment: Increment, dt_s: float) -> None:
    turn, velocity_p, displacement_p = increment
    q = quat(state["attitude"])
    # Specific force in the frame's axes at the start: its integral, and that one's mean.
    gain = rotate(q, velocity_p)
    mean_gain = scale(rotate(q, displacement_p), 1.0 / dt_s)
    if state["ned"]:
        frame_turn = _advance_ned(state, gain, mean_gain, dt_s)
    else:
        frame_turn = _advance_ecef(state, gain, mean_gain, dt_s)
    q = multiply(exp(scale(frame_turn, -1.0)), multiply(q, turn))
    store_quat(state["attitude"], normalized(q))


@inlined
def _velocity(
    v: Vec3, gain: Vec3, mean_gain: Vec3, fall: Vec3, frame_turn: Vec3, coriolis_turn: Vec3
) -> tuple[Vec3, Vec3]:
    """The velocity equation of either frame: its mean over the interval, and its end."""
    free = add_scaled(mean_gain, fall, 0.5)
    mean = add_scaled(add(v, free), cross(frame_turn, gain), -1.0 / 6.0)
    mean = add_scaled(mean, cross(coriolis_turn, add_scaled(v, free, 2.0 / 3.0)), -0.5)
    change = add(add(gain, fall), cross(add_scaled(gain, mean_gain, -1.0), frame_turn))
    return mean, add(v, add(change, cross(mean, coriolis_turn)))


@inlined
def _advance_ecef(state: Motion, gain: Vec3, mean_gain: Vec3, dt_s: float) -> Vec3:
    r, v = vec(state["position"]), vec(state["velocity"])
    up, height = wgs84.vertical(add_scaled(r, v, 0.5 * dt_s))
    fall = scale(up, -wgs84.gravity(up[2], height) * dt_s)
    earth_turn = (0.0, 0.0, float(state["earth_rate"]) * dt_s)
    mean, v = _velocity(v, gain, mean_gain, fall, earth_turn, scale(earth_turn, 2.0))
    r = add_scaled(r, mean, dt_s)
    if state["hold_altitude"]:
        up, height = wgs84.vertical(r)
        r = add_scaled(r, up, float(state["held_height_m"]) - height)
        v = add_scaled(v, up, -dot(v, up))
    store(state["position"], r)
    store(state["velocity"], v)
    return earth_turn


@kernel
def _advance_ned(state: Motion, gain: Vec3, mean_gain: Vec3, dt_s: float) -> Vec3:
    lat, lon, height = vec(state["position"])
    v = vec(state["velocity"])
    mid_height = height - 0.5 * dt_s * v[2]
    mid_lat = lat + 0.5 * dt_s * v[0] / (wgs84.radii(math.sin(lat))[0] + mid_height)
    sin_lat, cos_lat = math.sin(mid_lat), math.cos(mid_lat)
    meridian, prime_vertical = wgs84.radii(sin_lat)
    lat_per_mps = dt_s / (meridian + mid_height)
    lon_per_mps = dt_s / ((prime_vertical + mid_height) * cos_lat)
    fall = (0.0, 0.0, wgs84.gravity(sin_lat, mid_height) * dt_s)
    earth_angle = float(state["earth_rate"]) * dt_s
    mean, end, frame_turn = v, v, v
    for _ in range(2):  # the transport rate needs the mean velocity, which needs that rate
        about_pole = earth_angle + mean[1] * lon_per_mps
        frame_turn = (about_pole * cos_lat, -mean[0] * lat_per_mps, -about_pole * sin_lat)
        coriolis_turn = add_scaled(frame_turn, (cos_lat, 0.0, -sin_lat), earth_angle)
        mean, end = _velocity(v, gain, mean_gain, fall, frame_turn, coriolis_turn)
    height -= mean[2] * dt_s
    if state["hold_altitude"]:
        height, end = float(state["held_height_m"]), (end[0], end[1], 0.0)
    lon += mean[1] * lon_per_mps
    lon = wrap(lon) if abs(lon) > math.pi else lon
    store(state["position"], (lat + mean[0] * lat_per_mps, lon, height))
    store(state["velocity"], end)
    return frame_turn
