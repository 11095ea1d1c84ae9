"""The true state, in the terms that the navigator reports."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ins_node._types import Array
from ins_node.geometry.arrays import north_east_down
from ins_node.geometry.vector import multiply
from ins_node.simulator.kinematics import State, dot


@dataclass(frozen=True)
class Truth:
    """One row per IMU sample. The attitude is that of b, forward-right-down."""

    stamp_ns: Array  # (n,) int64
    latitude_deg: Array
    longitude_deg: Array  # -180 to 180
    altitude_m: Array  # above the ellipsoid
    velocity_ned_mps: Array  # (n, 3)
    roll_deg: Array
    pitch_deg: Array
    heading_deg: Array  # clockwise from true north, 0 to 360
    position_ecef_m: Array  # (n, 3)
    q_eb: Array  # (n, 4), scalar first


def latitude_longitude_rad(up: Array) -> tuple[Array, Array]:
    return np.arctan2(up[2], np.hypot(up[0], up[1])), np.arctan2(up[1], up[0])


def about(axis: int, angle_rad: Array) -> Any:
    q = np.zeros((4, len(angle_rad)))
    q[0], q[axis + 1] = np.cos(angle_rad / 2), np.sin(angle_rad / 2)
    return q


def truth_of(stamp_ns: Array, at: State) -> Truth:
    lat, lon = latitude_longitude_rad(at.up)
    north, east, down = north_east_down(lat, lon)
    forward = at.axes[0]
    roll = np.arctan2(dot(down, at.axes[1]), dot(down, at.axes[2]))
    pitch = np.arcsin(-dot(down, forward))
    heading = np.arctan2(dot(east, forward), dot(north, forward))
    turns = (2, lon), (1, -lat - np.pi / 2), (2, heading), (1, pitch), (0, roll)
    return Truth(
        stamp_ns,
        np.degrees(lat),
        np.degrees(lon),
        at.height_m,
        np.column_stack([dot(axis, at.position_m.first) for axis in (north, east, down)]),
        np.degrees(roll),
        np.degrees(pitch),
        (np.degrees(heading) + 360.0) % 360.0,
        np.column_stack(list(at.position_m.value)),
        np.column_stack(reduce(multiply, (about(*turn) for turn in turns))),
    )
