"""All that the memory file holds, and how it is read off a running filter. Angles are degrees."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ins_node._types import Vec3
from ins_node.aids.control_status import NO_HEADING
from ins_node.filter.estimator import down_in_imu, local_axes, variance_along
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.geometry import wgs84
from ins_node.geometry.vector import dot, norm, vec
from ins_node.inertial.states import ATTITUDE
from ins_node.navigator.memory.calibration import Calibration
from ins_node.navigator.output.odom import odom_yaw_rad
from ins_node.navigator.output.solution import Solution

_PARKED_M, _PARKED_DEG = 0.05, 0.05  # smaller changes are not worth a write, whatever the sigmas


@dataclass(frozen=True)
class SavedMap:
    origin: Vec3  # latitude, longitude and height: a stand-in unless it is `georeferenced`
    georeferenced: bool
    on_earth: bool  # by a sensor
    defined_by_poses: bool


@dataclass(frozen=True)
class SavedPose:
    """Of base_link."""

    place: Vec3  # as the origin
    sigma_ned_m: Vec3
    heading_deg: float
    heading_sigma_deg: float  # without north, against the arbitrary one of `map`
    has_north: bool
    at_rest: bool
    velocity_ned_mps: Vec3
    turning_deg_per_s: float  # the root mean square, of late
    down_in_imu: Vec3
    in_odom_m: Vec3
    odom_yaw_deg: float  # of odom in map


@dataclass(frozen=True)
class Saved:
    stamp_ns: int
    map: SavedMap
    pose: SavedPose
    calibration: Calibration
    # From the service `datum`, which the node lays over the navigator's map: a place and a yaw
    service_datum: tuple[float, float, float, float] | None = None


def in_degrees(lla: Vec3) -> Vec3:
    return math.degrees(lla[0]), math.degrees(lla[1]), lla[2]


def in_radians(place: Vec3) -> Vec3:
    return math.radians(place[0]), math.radians(place[1]), place[2]


def saved_of(row: Solution, leader: Hypothesis, calibration: Calibration) -> Saved:
    estimator, control = leader["estimator"], leader["control"]
    has_north, down_p = bool(row["heading_source"] != NO_HEADING), down_in_imu(estimator)
    own_rad = math.sqrt(variance_along(estimator, ATTITUDE, local_axes(estimator)[2]))
    activity = dot(
        vec(estimator["rate_activity"]), (down_p[0] ** 2, down_p[1] ** 2, down_p[2] ** 2)
    )
    turning = math.hypot(dot(vec(estimator["smooth_rate_p"]), down_p), math.sqrt(activity))
    return Saved(
        int(row["stamp_ns"]),
        SavedMap(
            in_degrees(vec(control["origin_lla"])),
            bool(control["georeferenced"]),
            bool(control["on_earth"]),
            bool(control["borrowed"]),
        ),
        SavedPose(
            in_degrees(wgs84.to_geodetic(vec(row["position_e"]))),
            vec(row["sigma_position_ned_m"]),
            float(row["roll_pitch_heading_deg"][2]),
            float(row["sigma_roll_pitch_heading_deg"][2]) if has_north else math.degrees(own_rad),
            has_north,
            bool(row["at_rest"]),
            vec(row["velocity_ned_mps"]),
            math.degrees(turning),
            down_p,
            vec(row["odom_position"]),
            math.degrees(odom_yaw_rad(row)),
        ),
        calibration,
    )


def is_outdated(old: Saved | None, new: Saved, period_s: float, failed: bool) -> bool:
    """Whether to write. Parking costs no writes, and its end is written at once."""
    if old is None or (old.map, old.service_datum) != (new.map, new.service_datum):
        return True
    was, now = old.pose, new.pose
    if was.at_rest and not now.at_rest:
        return True
    if abs(new.stamp_ns - old.stamp_ns) <= period_s * 1e9:
        return False
    if failed or not was.at_rest or was.has_north != now.has_north:
        return True
    moved_m = math.dist(*(wgs84.to_ecef(*in_radians(pose.place)) for pose in (was, now)))
    turned_deg = abs(math.remainder(now.heading_deg - was.heading_deg, 360.0))
    return any(
        change > max(before, least) or after < 0.5 * before
        for change, before, after, least in (
            (moved_m, norm(was.sigma_ned_m), norm(now.sigma_ned_m), _PARKED_M),
            (turned_deg, was.heading_sigma_deg, now.heading_sigma_deg, _PARKED_DEG),
        )
    )
