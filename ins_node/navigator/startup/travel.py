"""Whether sensors show the motion that a smooth ride hides from the IMU."""

from __future__ import annotations

import numpy as np

from ins_node._types import Array
from ins_node.aids import registry
from ins_node.aids.control_status import (
    BODY_VELOCITY,
    PACE,
    PACE_SIGMA,
    POSE,
    POSITION,
    SENSOR,
    VELOCITY,
)
from ins_node.geometry.arrays import to_ecef

_FRESH_NS = 1_000_000_000
_ROLLING_MPS = 0.03  # above an encoder's jitter at rest
_PIVOTING_RAD_PER_S = 0.005  # likewise
_PACE_SIGMAS = 4.0
_DRIFTING_MPS, _DRIFTING_M = 0.3, 0.3  # a parked receiver wanders this much beyond its sigma
_BERTH_M, _DRIFT_SIGMAS = 3.0, 6.0  # moorings give this much, and two positions differ by this


def of_role(events: Array, role: int) -> Array:
    if not len(events):
        return events
    numbers = [entry.number for entry in registry.having(role, SENSOR)]
    return np.asarray(events[np.isin(events["source"], numbers)])


def positions(events: Array) -> Array:
    return of_role(events, POSITION)


def speed_shows(events: Array, now_ns: int) -> bool:
    if not len(events):
        return False
    fresh = events[events["stamp_ns"] > now_ns - _FRESH_NS]
    moving = np.concatenate([of_role(fresh, BODY_VELOCITY), of_role(fresh, POSE)])
    for source in np.unique(moving["source"]):
        latest = moving[moving["source"] == source][-5:]
        beyond_mps = latest["value"][:, PACE] - _PACE_SIGMAS * latest["sigma"][:, PACE_SIGMA]
        turning = np.median(np.nan_to_num(latest["value"][:, 3]))
        if np.median(beyond_mps) > _ROLLING_MPS or abs(turning) > _PIVOTING_RAD_PER_S:
            return True
    velocities = of_role(fresh, VELOCITY)
    speeds = np.hypot(*velocities["value"][:, :2].T)
    return bool(len(speeds) and np.all(speeds > _DRIFTING_MPS + 4 * velocities["sigma"][:, 0]))


def _level_places(fixes: Array) -> Array:
    latitude_deg, longitude_deg = np.degrees(fixes["value"][:, :2].T)
    return to_ecef(latitude_deg, longitude_deg, np.zeros(len(fixes)))


def _scatter_m(places: Array) -> float:
    """The positions may scatter more than they state. Second differences have 2.9 sigmas."""
    return float(np.median(np.linalg.norm(np.diff(places, 2, axis=0), axis=1))) / 2.9


def positions_show(fixes: Array) -> bool:
    if len(fixes) < 3:
        return False
    places = _level_places(fixes)
    limit_m = _DRIFTING_M + max(3 * float(fixes["sigma"][:, :2].max()), 6 * _scatter_m(places))
    # Steady progress, in both halves of the track: one stray fix or one jump is not travel.
    one, two = np.diff(places[[0, len(fixes) // 2, -1]], axis=0)
    return bool(min(np.linalg.norm(one), np.linalg.norm(two)) > limit_m and one @ two > 0)


def drifted(first: Array | None, latest: Array) -> bool:
    """Whether positions have crept away from the first, too slowly to show among themselves."""
    if first is None or len(latest) < 3:
        return False
    fixes = np.concatenate([first, latest])
    places = _level_places(fixes)
    limit_m = _DRIFT_SIGMAS * max(float(fixes["sigma"][:, :2].max()), _scatter_m(places[1:]))
    return bool(np.linalg.norm(places[1:] - places[0], axis=1).min() > _BERTH_M + limit_m)
