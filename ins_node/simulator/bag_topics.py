"""A simulation as the topics that the node subscribes to, and the truth beside them."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from typing import Any

import numpy as np

from ins_node._types import Array
from ins_node.aids import registry
from ins_node.formats.bag_writer import BagWriter
from ins_node.geometry import frames, quaternions, rotations
from ins_node.geometry.vector import Q_FLU_FRD
from ins_node.intake.messages import IMU_TOPIC, IMU_TYPE, set_stamp
from ins_node.measurements import Aid
from ins_node.simulator.run import Simulation
from ins_node.simulator.truth import Truth

# Under no input's name, so that it is fused only by someone who asks for that.
_TRUTH_TOPIC, _TRUTH_TYPE = "truth/pose", "geometry_msgs/msg/PoseStamped"
_TRUTH_PERIOD_NS = 100_000_000  # smooth enough in rviz
_GNSS, _WHEEL = registry.inputs()["gnss"], registry.inputs()["speed"]
_Entries = Iterator[tuple[int, str, Any]]  # stamp, topic, and one message refilled each time


class BagTopics:
    """Appends the chunks of one run to a bag."""

    def __init__(self, bag: BagWriter, start: Truth) -> None:
        self._bag = bag
        self._messages: dict[str, Any] = {}
        c_en = frames.c_en(np.radians(start.latitude_deg[0]), np.radians(start.longitude_deg[0]))
        self._c_map_e: Array = frames.C_NED_ENU @ c_en.T
        self._q_map_e = rotations.matrix_to_quaternion(self._c_map_e)
        self._origin_e_m = start.position_ecef_m[0]
        self._next_truth_ns = 0

    def append(self, chunk: Simulation) -> None:
        streams = self._imu(chunk), self._fixes(chunk), self._speeds(chunk), self._poses(chunk)
        further = (self._further(key, aids) for key, aids in chunk.aids.items())
        for stamp_ns, topic, message in heapq.merge(*streams, *further, key=lambda entry: entry[0]):
            set_stamp(message.header, stamp_ns)
            self._bag.write(topic, stamp_ns, message)

    def _message(self, topic: str, message_type: str, frame_id: str) -> Any:
        if topic not in self._messages:
            self._bag.add_topic(topic, message_type)
            self._messages[topic] = self._bag.blank(message_type)
            self._messages[topic].header.frame_id = frame_id
        return self._messages[topic]

    def _imu(self, chunk: Simulation) -> _Entries:
        imu = chunk.imu
        message = self._message(IMU_TOPIC, IMU_TYPE, imu.frame_id)
        message.orientation.w, message.orientation_covariance[0] = 1.0, -1.0  # REP 145: none
        rate, force = message.angular_velocity, message.linear_acceleration
        q, rows = message.orientation, np.hstack([imu.gyro, imu.accel]).tolist()
        for i, stamp_ns in enumerate(imu.stamp_ns.tolist()):
            rate.x, rate.y, rate.z, force.x, force.y, force.z = rows[i]
            if imu.orientation is not None:
                q.w, q.x, q.y, q.z = imu.orientation[i]
                message.orientation_covariance[0] = 0.0
            yield stamp_ns, IMU_TOPIC, message

    def _fixes(self, chunk: Simulation) -> _Entries:
        for fix in chunk.fixes:
            message = self._message(_GNSS.topic, _GNSS.message_type, fix.frame_id)
            message.status.service = message.status.SERVICE_GPS
            yield fix.stamp_ns, _GNSS.topic, _GNSS.to_message(message, fix)

    def _speeds(self, chunk: Simulation) -> _Entries:
        for speed in chunk.speeds:
            message = self._message(_WHEEL.topic, _WHEEL.message_type, "odom")
            message.child_frame_id = chunk.imu.frame_id
            message.pose.covariance[::7] = 1e12  # there is no pose, only a speed
            _WHEEL.to_message(message, speed)
            yield speed.stamp_ns, _WHEEL.topic, message

    def _further(self, key: str, aids: list[Aid]) -> _Entries:
        given = registry.inputs()[key]
        for aid in aids:
            message = self._message(given.topic, given.message_type, "")
            yield aid.stamp_ns, given.topic, given.to_message(message, aid)

    def _poses(self, chunk: Simulation) -> _Entries:
        true, message = chunk.truth, self._message(_TRUTH_TOPIC, _TRUTH_TYPE, "map")
        place, turn = message.pose.position, message.pose.orientation
        for row, stamp_ns in enumerate(true.stamp_ns.tolist()):
            if stamp_ns >= self._next_truth_ns:
                self._next_truth_ns = stamp_ns + _TRUTH_PERIOD_NS
                offset_e_m = true.position_ecef_m[row] - self._origin_e_m
                place.x, place.y, place.z = self._c_map_e @ offset_e_m
                q_map_b = quaternions.multiply(self._q_map_e, true.q_eb[row])
                turn.w, turn.x, turn.y, turn.z = quaternions.multiply(q_map_b, Q_FLU_FRD)
                yield stamp_ns, _TRUTH_TOPIC, message
