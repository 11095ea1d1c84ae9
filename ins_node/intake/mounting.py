"""Where the sensors sit on the vehicle: from parameters first, then from /tf_static."""

from __future__ import annotations

import math
from typing import NamedTuple

from ins_node._types import Quat, Vec3
from ins_node.geometry.vector import Q_FLU_FRD, conjugate, exp, multiply, rotate, unrotate
from ins_node.intake.frames import Pose, StaticFrames


class Mounting(NamedTuple):
    imu: Pose  # in base_link
    source: str  # parameters, tf_static or assumed

    @property
    def q_pb(self) -> Quat:
        return multiply(conjugate(self.imu.q), Q_FLU_FRD)

    @property
    def base_p(self) -> Vec3:
        return self.imu.inverse().translation


def turn_of(rpy_deg: Vec3) -> Quat:
    """Of a `mount_rpy` parameter."""
    roll, pitch, yaw = map(math.radians, rpy_deg)
    return multiply(multiply(exp((0.0, 0.0, yaw)), exp((0.0, pitch, 0.0))), exp((roll, 0.0, 0.0)))


class Rig:
    """The vehicle's frames, and the IMU's place among them."""

    def __init__(
        self,
        base_link: str,
        imu_rpy_deg: Vec3 | None,
        imu_xyz_m: Vec3 | None,
        lla: Vec3 | None = None,
    ) -> None:
        self.frames = StaticFrames()
        self._base_link, self._rpy_deg, self._xyz_m = base_link, imu_rpy_deg, imu_xyz_m
        self.lla = lla  # where on Earth it started, in radians and metres, once that is known
        self.place_imu("")

    def place_imu(self, frame_id: str) -> None:
        self.imu_frame, from_tf = frame_id, self.in_base(frame_id)
        translation, q = from_tf or Pose()
        source = "assumed" if from_tf is None else "tf_static"
        if self._rpy_deg is not None:
            q, source = turn_of(self._rpy_deg), "parameters"
        self.mounting = Mounting(Pose(self._xyz_m or translation, q), source)

    def in_base(self, frame_id: str) -> Pose | None:
        return self.frames.lookup(self._base_link, frame_id)

    def lever_b(self, frame_id: str, given_m: Vec3 | None) -> Vec3:
        """A sensor's place, forward-right-down. An unknown frame is taken to be base_link."""
        return unrotate(Q_FLU_FRD, given_m or (self.in_base(frame_id) or Pose()).translation)

    def in_imu_axes(self, frame_id: str, vector: Vec3) -> Vec3:
        """A vector given in another sensor's frame. An unknown frame is taken to be the IMU's."""
        sensor = None if frame_id == self.imu_frame else self.in_base(frame_id)
        return vector if sensor is None else unrotate(self.mounting.imu.q, rotate(sensor.q, vector))
