"""What is known of place and heading before an alignment: from parameters, or from before."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ins_node._types import Vec3
from ins_node.aids.control_status import (
    FROM_MOTION,
    FROM_USER,
    NO_HEADING,
    ControlStatus,
    awaits_place,
)
from ins_node.config.parameters import Config
from ins_node.geometry import wgs84
from ins_node.geometry.vector import add, norm, rotate, sub, unrotate, vec
from ins_node.navigator.output.solution import Solution

_UNSEEN_SPEED_MPS = 1.0  # the least that a vehicle is assumed to move during a gap
_AGREEING = 4.0  # sigmas between two headings
EXACT_RAD = 1e-6  # the sigma of an arbitrary heading, which defines the map
EXACT_M = (1e-3, 1e-3, 1e-3)  # and of a place that does, or that only stands in for the true one
WIDEST_M = 10.0  # in the covariance, a wider sigma lets the ZUPTs of a parked vehicle move it
_SITE_M, FURTHEST_M = 1e3, 1e5  # from the datum, and from where it was last seen


@dataclass(frozen=True)
class Place:
    lla: Vec3
    sigma_m: Vec3
    georeferenced: bool
    origin_lla: Vec3 | None = None  # None puts the origin here
    lever_b: Vec3 = (0.0, 0.0, 0.0)  # from base_link to the point that `lla` describes
    on_earth: bool = False  # by a sensor
    by_one_fix: bool = False
    lost_m: float = 0.0  # a further sigma, which is published, and which the first position ends
    borrowed: bool = False  # these two are as in ControlStatus
    remembered: bool = False

    def at_latitude(self, latitude_rad: float) -> Place:
        """A local frame, with its origin moved to where the gyros say that it is."""
        origin = self.origin_lla or self.lla
        apart_e = sub(wgs84.to_ecef(*self.lla), wgs84.to_ecef(*origin))
        apart_n = unrotate(wgs84.q_en(*origin[:2]), apart_e)
        new_origin = (latitude_rad, origin[1], origin[2])
        apart_e = rotate(wgs84.q_en(*new_origin[:2]), apart_n)
        lla = wgs84.to_geodetic(add(wgs84.to_ecef(*new_origin), apart_e))
        return dataclasses.replace(self, lla=lla, origin_lla=self.origin_lla and new_origin)


@dataclass(frozen=True)
class Heading:
    angle_rad: float
    sigma_rad: float
    source: int

    def apart_rad(self, angle_rad: float) -> float:
        return abs(math.remainder(self.angle_rad - angle_rad, math.tau))

    def agrees(self, angle_rad: float, sigma_rad: float) -> bool:
        return self.apart_rad(angle_rad) <= _AGREEING * math.hypot(self.sigma_rad, sigma_rad)

    def beats(self, angle_rad: float, sigma_rad: float) -> bool:
        """Whether it is surer than another heading, which does not contradict it."""
        known = self.source != NO_HEADING
        return known and self.sigma_rad < sigma_rad and self.agrees(angle_rad, sigma_rad)


@dataclass(frozen=True)
class Known:
    """What is known before the IMU is heard."""

    place: Place | None
    heading: Heading | None
    speed_mps: float = 0.0

    def after_gap(self, gap_s: float) -> Known:
        if self.place is None:
            return Known(None, None)
        sigma_m = vec(np.hypot(self.place.sigma_m, unseen_travel_m(self.speed_mps, gap_s)))
        return Known(dataclasses.replace(self.place, sigma_m=sigma_m), None)


def unseen_travel_m(speed_mps: float, gap_s: float) -> float:
    return min(max(speed_mps, _UNSEEN_SPEED_MPS) * gap_s, FURTHEST_M)


def from_parameters(config: Config) -> Known:
    initial, datum, place, heading = config.initial, config.datum.lla, None, None
    if initial.lla:
        sigma = initial.position_sigma
        place = Place(initial.lla, (sigma, sigma, sigma), True, datum)
    elif datum:
        place = Place(datum, EXACT_M, True, datum, lost_m=_SITE_M)
    if initial.heading is not None:
        sigma_rad = math.radians(initial.heading_sigma)
        heading = Heading(math.radians(initial.heading), sigma_rad, FROM_USER)
    return Known(place, heading)


def from_solution(last: Solution, control: ControlStatus, position_known: bool) -> Known:
    """`map` stays where it is. A lost position starts again from its origin."""
    origin_lla, georeferenced = vec(control["origin_lla"]), bool(control["georeferenced"])
    lla, sigma_m = wgs84.to_geodetic(vec(last["position_e"])), vec(last["sigma_position_ned_m"])
    lost_m = float(control["lost_sigma_m"]) if awaits_place(control) else 0.0
    if lost_m:
        sigma_m = without_lost(last, control)
    elif not position_known:
        lla = origin_lla
        sigma_m = vec(np.full(3, 2 * max(control["position_limit_m"]) if georeferenced else 1e-3))
    heading = Heading(
        math.radians(last["roll_pitch_heading_deg"][2]),
        math.radians(last["sigma_roll_pitch_heading_deg"][2]),
        int(last["heading_source"]),
    )
    speed_mps = norm(vec(last["velocity_ned_mps"])) if position_known else 0.0
    on_earth = bool(control["on_earth"])
    place = Place(lla, sigma_m, georeferenced, origin_lla, on_earth=on_earth, lost_m=lost_m)
    return Known(place, heading if heading.source else None, speed_mps)


def without_lost(row: Solution, control: ControlStatus) -> Vec3:
    """The sigmas of the position, but for the part that a first position will end."""
    lost_m2 = 0.5 * control["lost_sigma_m"] ** 2 * awaits_place(control)
    return vec(np.sqrt(np.maximum(row["sigma_position_ned_m"] ** 2 - lost_m2, 0.0)).clip(1e-9))


def as_navigated(row: Solution, control: ControlStatus, config: Config) -> Known:
    """For a new start that takes over from this solution, even if its heading is arbitrary."""
    now, angle_rad = (
        from_solution(row, control, True),
        math.radians(row["roll_pitch_heading_deg"][2]),
    )
    # The north of poses says nothing of the Earth's.
    heading = None if control["borrowed"] else now.heading
    heading = heading or Heading(angle_rad, EXACT_RAD, NO_HEADING)
    if heading.source not in (NO_HEADING, FROM_MOTION):
        # The gyros have narrowed it since it was given, and must not be counted twice.
        sigma_rad = max(heading.sigma_rad, math.radians(config.initial.heading_sigma))
        heading = dataclasses.replace(heading, sigma_rad=sigma_rad)
    return Known(now.place, heading)
