"""Where the sensors sit on the vehicle: from parameters first, then from /tf_static."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from transforms3d.euler import euler2quat

from ins_node._types import Quat, Vec3
from ins_node.config.parameters import Config
from ins_node.geometry.vector import conjugate, multiply, quat, rotate, unrotate
from ins_node.intake.frames import Pose, StaticFrames
from ins_node.navigator.output.odom import Q_FLU_FRD


class Mounting(NamedTuple):
    imu: Pose  # in base_link
    source: str  # parameters, tf_static or assumed

    @property
    def q_pb(self) -> Quat:
        return multiply(conjugate(self.imu.q), Q_FLU_FRD)

    @property
    def base_p(self) -> Vec3:
        return self.imu.inverse().translation


def imu_mounting(config: Config, frames: StaticFrames, frame_id: str) -> Mounting:
    from_tf = frames.lookup(config.frames.base_link, frame_id)
    translation, q = from_tf or Pose()
    source = "assumed" if from_tf is None else "tf_static"
    if config.imu.mount_rpy is not None:
        q, source = quat(euler2quat(*np.radians(config.imu.mount_rpy))), "parameters"
    return Mounting(Pose(config.imu.mount_xyz or translation, q), source)


def antenna_b(config: Config, frames: StaticFrames, frame_id: str) -> Vec3:
    from_tf = frames.lookup(config.frames.base_link, frame_id) or Pose()
    return unrotate(Q_FLU_FRD, config.gnss.lever_arm or from_tf.translation)


def in_imu_axes(
    config: Config, frames: StaticFrames, mounting: Mounting, frame_id: str, vector: Vec3
) -> Vec3:
    """A vector given in another sensor's frame. An unknown frame is taken to be the IMU's."""
    sensor = frames.lookup(config.frames.base_link, frame_id)
    return vector if sensor is None else unrotate(mounting.imu.q, rotate(sensor.q, vector))
