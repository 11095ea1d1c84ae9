"""Whether sensors show the motion that a smooth ride hides from the IMU."""

from __future__ import annotations

import numpy as np

from ins_node._types import Array
from ins_node.aids import registry
from ins_node.aids.situation import BODY_VELOCITY, POSITION, SENSOR, VELOCITY
from ins_node.geometry import wgs84

_FRESH_NS = 1_000_000_000
_ROLLING_MPS = 0.03  # above an encoder's jitter at rest
_DRIFTING_MPS, _DRIFTING_M = 0.3, 0.3  # a parked receiver wanders this much beyond its sigma


def _of(events: Array, role: int) -> Array:
    numbers = [entry.number for entry in registry.having(role, SENSOR)]
    return np.asarray(events[np.isin(events["source"], numbers)])


def positions(events: Array) -> Array:
    return _of(events, POSITION)


def speed_shows(events: Array, now_ns: int) -> bool:
    if not len(events):
        return False
    fresh = events[events["stamp_ns"] > now_ns - _FRESH_NS]
    speeds = _of(fresh, BODY_VELOCITY)["value"][-5:, 0]
    if len(speeds) and abs(np.median(speeds)) > _ROLLING_MPS:
        return True
    velocities = _of(fresh, VELOCITY)
    speeds = np.hypot(*velocities["value"][:, :2].T)
    return bool(len(speeds) and np.all(speeds > _DRIFTING_MPS + 4 * velocities["sigma"][:, 0]))


def positions_show(fixes: Array) -> bool:
    if len(fixes) < 3:
        return False
    # Steady progress, in both halves of the track: one stray fix or one jump is not travel.
    ends = fixes[[0, len(fixes) // 2, -1]]
    first, middle, last = (
        np.array(wgs84.to_ecef(lat, lon, 0.0)) for lat, lon in ends["value"][:, :2]
    )
    limit_m = _DRIFTING_M + 3 * float(ends["sigma"][:, :2].max())
    one, two = middle - first, last - middle
    return bool(min(np.linalg.norm(one), np.linalg.norm(two)) > limit_m and one @ two > 0)
