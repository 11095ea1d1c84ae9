"""Makes a prior of a saved pose, by what the vehicle may have done since: see docs/life.md."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ins_node._types import Vec3
from ins_node.aids.control_status import FROM_USER, NO_HEADING
from ins_node.config.parameters import Config
from ins_node.geometry import wgs84
from ins_node.geometry.vector import ZERO, add, exp, norm, rotate, scale, sub, unrotate, vec
from ins_node.intake.notices import Notices
from ins_node.navigator.memory.saved import Saved, in_radians
from ins_node.navigator.output.odom import swap_ned_enu
from ins_node.navigator.startup import known
from ins_node.navigator.startup.aligner import Outcome
from ins_node.navigator.startup.known import EXACT_M, EXACT_RAD, Heading, Known, Place

_NUDGED_M, _NUDGED_RAD = 0.1, math.radians(0.05)  # of a parked vehicle, and of its fixes' base
_LEAST_TURNING_RAD_PER_S = math.radians(3.0)  # one that has gone straight so far may yet turn
_LINEAR_RAD = math.radians(25.0)  # a heading that is less sure has to be sought
_RESPAWN_S = 30.0  # a vehicle that was moving so lately has not been switched off
_PREDICTED_S = 5.0  # it keeps its velocity about this long
_LEANING_RAD = math.radians(3.0)  # more than a load or soft ground does to a parked one
_SAME_ORIGIN_M = 1e-3
MOVED = (
    "The vehicle is not where memory.file left it, so its place and its heading are found afresh."
)


def with_configured_map(saved: Saved, config: Config, notices: Notices) -> Saved | None:
    """The parameters have the last word on `map`. None where they leave nothing of the pose."""
    origin = config.datum.lla or config.initial.lla
    if origin is None:
        return saved
    apart_m = norm(sub(wgs84.to_ecef(*origin), wgs84.to_ecef(*in_radians(saved.map.origin))))
    if saved.map.georeferenced and apart_m < _SAME_ORIGIN_M:
        return saved
    notices.add(
        "map_moved",
        f"`map` has moved, since {'datum' if config.datum.lla else 'initial'}.latitude and the "
        "rest give another origin than memory.file. Goals that were stored in `map` are void.",
    )
    keeps_pose = config.datum.lla and saved.map.on_earth
    return dataclasses.replace(saved, service_datum=None) if keeps_pose else None


class Resumption:
    """Of one saved state, at the stamp of the first sample."""

    def __init__(self, saved: Saved, config: Config, first_ns: int) -> None:
        self._saved, self._pose, self._config, self._first_ns = saved, saved.pose, config, first_ns
        # A clock that has gone back says nothing of how long it was.
        self._gap_s = (first_ns - saved.stamp_ns) * 1e-9 if first_ns > saved.stamp_ns else math.inf
        self.under_way = not saved.pose.at_rest and self._gap_s < _RESPAWN_S
        self._travel_ned = ZERO

    @property
    def has_heading(self) -> bool:
        return self._heading(0.0 if self._pose.at_rest else self._gap_s).source != NO_HEADING

    def known(self, outcome: Outcome, notices: Notices) -> Known:
        pose, edges = self._pose, outcome.span.edges["stamp_ns"]
        moving_s = int(edges[0 if outcome.at_rest else -1] - self._first_ns) * 1e-9
        if not (pose.at_rest and outcome.at_rest):
            moving_s += self._gap_s
        elif self._leans_otherwise(outcome):
            notices.add("memory_moved", MOVED)
            moving_s = math.inf
        if self.under_way:
            self._travel_ned = scale(pose.velocity_ned_mps, min(moving_s, _PREDICTED_S))
        place = self._place(moving_s)
        if not (place.georeferenced or self._config.publish.owns_map):  # only odom is published
            place = dataclasses.replace(place, sigma_m=EXACT_M, lost_m=0.0)
            if not pose.has_north:
                return Known(place, Heading(math.radians(pose.heading_deg), EXACT_RAD, NO_HEADING))
        return Known(place, self._heading(moving_s))

    def odom(self) -> tuple[Vec3, float]:
        """Where base_link now is in odom, and the yaw of odom in map."""
        yaw_rad = math.radians(self._pose.odom_yaw_deg)
        x, y, _ = unrotate(exp((0.0, 0.0, yaw_rad)), swap_ned_enu(self._travel_ned))
        return add(self._pose.in_odom_m, (x, y, 0.0)), yaw_rad

    def _leans_otherwise(self, outcome: Outcome) -> bool:
        force_p = outcome.span.average("velocity_p")
        apart = np.linalg.norm(force_p / np.linalg.norm(force_p) + self._pose.down_in_imu)
        biased_rad = 3.0 * self._config.sensor.accel_bias_mps2 / wgs84.STANDARD_GRAVITY
        return bool(apart > _LEANING_RAD + biased_rad)

    def _place(self, moving_s: float) -> Place:
        pose, saved_map = self._pose, self._saved.map
        lla = in_radians(pose.place)
        travel_e = rotate(wgs84.q_en(*lla[:2]), self._travel_ned)
        lost_m = known.unseen_travel_m(norm(pose.velocity_ned_mps), moving_s)
        sigma_m = vec(np.hypot(pose.sigma_ned_m, _NUDGED_M))
        if max(sigma_m) > known.WIDEST_M:
            sigma_m, lost_m = EXACT_M, math.hypot(lost_m, *sigma_m[:2])
        return Place(
            wgs84.to_geodetic(add(wgs84.to_ecef(*lla), travel_e)),
            sigma_m,
            saved_map.georeferenced,
            self._config.datum.lla or in_radians(saved_map.origin),
            on_earth=saved_map.on_earth,
            lost_m=min(lost_m, known.FURTHEST_M),
            borrowed=saved_map.defined_by_poses,
            remembered=True,
        )

    def _heading(self, moving_s: float) -> Heading:
        pose = self._pose
        rate = math.hypot(math.radians(pose.turning_deg_per_s), _LEAST_TURNING_RAD_PER_S)
        sigma_rad = math.hypot(math.radians(pose.heading_sigma_deg), _NUDGED_RAD, rate * moving_s)
        angle_rad = math.radians(pose.heading_deg)
        if pose.has_north and sigma_rad < _LINEAR_RAD:
            return Heading(angle_rad, sigma_rad, FROM_USER)
        local = not (pose.has_north or self._saved.map.georeferenced)
        return Heading(angle_rad, min(sigma_rad, _LINEAR_RAD) if local else EXACT_RAD, NO_HEADING)
