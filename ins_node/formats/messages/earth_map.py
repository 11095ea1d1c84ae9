"""Where `map` lies on the Earth, and points from one to the other."""

from __future__ import annotations

import math
from typing import NamedTuple

from ins_node._types import Quat, Vec3
from ins_node.geometry import wgs84
from ins_node.geometry.vector import Q_ENU_NED, ZERO, add, exp, multiply, rotate, sub, unrotate
from ins_node.intake.frames import Pose


class EarthMap(NamedTuple):
    origin_e: Vec3
    q_e_ned: Quat  # north-east-down at the origin
    yaw_rad: float = 0.0  # of map's x axis, anticlockwise from east

    @classmethod
    def at(cls, lla: Vec3, yaw_rad: float = 0.0) -> EarthMap:
        """Latitude and longitude are in radians, here and below."""
        return cls(wgs84.to_ecef(*lla), wgs84.q_en(lla[0], lla[1]), yaw_rad)

    @property
    def pose(self) -> Pose:
        q_e_enu = multiply(self.q_e_ned, Q_ENU_NED)
        return Pose(self.origin_e, multiply(q_e_enu, exp((0.0, 0.0, self.yaw_rad))))

    @property
    def map_ned(self) -> Pose:
        """In map."""
        return Pose(ZERO, multiply(exp((0.0, 0.0, -self.yaw_rad)), Q_ENU_NED))

    def to_map(self, lla: Vec3) -> Vec3:
        """A height of NaN stands for the origin's."""
        height_m = wgs84.vertical(self.origin_e)[1] if math.isnan(lla[2]) else lla[2]
        return unrotate(self.pose.q, sub(wgs84.to_ecef(lla[0], lla[1], height_m), self.origin_e))

    def to_geodetic(self, point_m: Vec3) -> Vec3:
        return wgs84.to_geodetic(add(self.origin_e, rotate(self.pose.q, point_m)))
