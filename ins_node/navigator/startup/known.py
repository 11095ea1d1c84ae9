"""What is known of place and heading before an alignment: from parameters, or from before."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ins_node._types import Vec3
from ins_node.aids.situation import FROM_USER, Situation
from ins_node.config.parameters import Config
from ins_node.geometry import wgs84
from ins_node.geometry.vector import norm, vec
from ins_node.navigator.output.solution import Solution

_UNSEEN_SPEED_MPS = 1.0  # the least that a vehicle is assumed to move during a gap


@dataclass(frozen=True)
class Place:
    lla: Vec3
    sigma_m: Vec3
    georeferenced: bool
    origin_lla: Vec3 | None = None  # None puts the origin here
    lever_b: Vec3 = (0.0, 0.0, 0.0)  # from base_link to the point that `lla` describes


@dataclass(frozen=True)
class Heading:
    angle_rad: float
    sigma_rad: float
    source: int


@dataclass(frozen=True)
class Known:
    """What is known before the IMU is heard."""

    place: Place | None
    heading: Heading | None
    speed_mps: float = 0.0

    def after_gap(self, gap_s: float) -> Known:
        if self.place is None:
            return Known(None, None)
        moved_m = min(max(self.speed_mps, _UNSEEN_SPEED_MPS) * gap_s, 1e5)
        sigma_m = vec(np.hypot(self.place.sigma_m, moved_m))
        return Known(dataclasses.replace(self.place, sigma_m=sigma_m), None)


def from_parameters(config: Config) -> Known:
    initial, place, heading = config.initial, None, None
    if initial.latitude is not None and initial.longitude is not None:
        lla = math.radians(initial.latitude), math.radians(initial.longitude), initial.altitude or 0
        sigma = initial.position_sigma
        place = Place(vec(np.array(lla)), (sigma, sigma, sigma), True)
    if initial.heading is not None:
        sigma_rad = math.radians(initial.heading_sigma)
        heading = Heading(math.radians(initial.heading), sigma_rad, FROM_USER)
    return Known(place, heading)


def from_solution(last: Solution, situation: Situation, position_known: bool) -> Known:
    """`map` stays where it is. A lost position starts again from its origin."""
    origin_lla, georeferenced = vec(situation["origin_lla"]), bool(situation["georeferenced"])
    lla, sigma_m = wgs84.to_geodetic(vec(last["position_e"])), vec(last["sigma_position_ned_m"])
    if not position_known:
        lla = origin_lla
        sigma_m = vec(np.full(3, 2 * max(situation["position_limit_m"]) if georeferenced else 1e-3))
    heading = Heading(
        math.radians(last["roll_pitch_heading_deg"][2]),
        math.radians(last["sigma_roll_pitch_heading_deg"][2]),
        int(last["heading_source"]),
    )
    speed_mps = norm(vec(last["velocity_ned_mps"])) if position_known else 0.0
    place = Place(lla, sigma_m, georeferenced, origin_lla)
    return Known(place, heading if heading.source else None, speed_mps)
