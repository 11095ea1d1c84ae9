"""Publishes measurements on the node's input topics, at a chosen speed."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from rclpy.duration import Duration
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage

from ins_node.aids import registry
from ins_node.config.outputs import Frames
from ins_node.errors import InsError
from ins_node.formats.messages import cdr, imu
from ins_node.formats.recording.reader import Recording
from ins_node.geometry.wgs84 import STANDARD_GRAVITY
from ins_node.intake import messages
from ins_node.intake.frames import Pose
from ins_node.measurements import ImuBlock, Measurement, StaticTransform
from ins_node.ros import qos
from ins_node.ros.message_types import is_installed, message_class
from ins_node.ros.spin import ros_node

_LONGEST_PAUSE_NS = 30_000_000_000  # a longer step is a stray stamp, or not worth waiting for
_SETTLE_S = 0.3  # a subscriber learns of a publisher a little after the publisher learns of it
_MAP = Frames().map
_TO_SI = {"deg/s": math.radians(1.0), "g": STANDARD_GRAVITY}


class Player:
    def __init__(
        self,
        node: Any,
        rate: float,
        clock: bool,
        units: Mapping[str, str] | None = None,
        span_s: tuple[float, float] = (0.0, math.inf),
    ) -> None:
        """It plays the `span_s` after the first sample, and every static transform."""
        self._span_s, self._within = span_s, span_s[0] <= 0.0
        self._first_ns: int | None = None
        self._rate, units = rate, units or {}
        self._gyro_to_si = _TO_SI.get(units.get("imu.gyro_unit", ""), 1.0)
        self._accel_to_si = _TO_SI.get(units.get("imu.accel_unit", ""), 1.0)
        self._static = node.create_publisher(TFMessage, "/tf_static", qos.LATCHED)
        self._edges: dict[tuple[str, str], Pose] = {}
        self._aids = {
            name: node.create_publisher(
                message_class(aid.message_type), aid.topic, qos.sensor(qos.AID_DEPTH, True)
            )
            for name, aid in registry.inputs().items()
            if is_installed(aid.message_type)
        }
        self._clock = node.create_publisher(Clock, "/clock", qos.LATEST) if clock else None
        self._imu = node.create_publisher(Imu, messages.IMU_TOPIC, qos.sensor(qos.IMU_DEPTH, True))
        self._last_ns: int | None = None
        self._due = 0.0
        self.count = 0

    def wait_for_subscriber(self, patience_s: float, still_hopeful: Callable[[], bool]) -> None:
        deadline = time.monotonic() + patience_s
        while not self._imu.get_subscription_count():
            if time.monotonic() > deadline or not still_hopeful():
                raise InsError(f"Nobody subscribes to {self._imu.topic_name}. Is the node running?")
            time.sleep(0.02)
        time.sleep(_SETTLE_S)

    def play(self, measurements: Iterable[Measurement]) -> None:
        for measurement in measurements:
            if isinstance(measurement, ImuBlock):
                self._play_imu(measurement)
            elif isinstance(measurement, StaticTransform):
                pose = Pose(measurement.translation_m, measurement.q_parent_child)
                self._fix(measurement.parent, measurement.child, pose)
            elif self._within:
                given = registry.entry_of(measurement)[1]
                for frame, origin_m in given.frames(measurement).items() if given.frames else ():
                    if (_MAP, frame) not in self._edges:
                        self._fix(_MAP, frame, Pose(origin_m))
                if (publisher := self._aids.get(given.key)) is None:
                    raise InsError(messages.not_installed(given.topic, given.message_type))
                publisher.publish(given.to_message(publisher.msg_type(), measurement))

    def finish(self) -> None:
        self._imu.wait_for_all_acked(Duration(seconds=10))

    def _fix(self, parent: str, child: str, pose: Pose) -> None:
        self._edges[parent, child] = pose
        self._static.publish(cdr.pack_transforms(cdr.stamp(0), self._edges))

    def _play_imu(self, block: ImuBlock) -> None:
        if (
            len(block.stamp_ns)
            and not 0 <= block.stamp_ns.min() <= block.stamp_ns.max() < 2**31 * 10**9
        ):
            raise InsError("A ROS stamp cannot hold times below 0 or beyond 2038.")
        layout = cdr.Stamped(block.frame_id or "imu_link")
        gyro, accel = block.gyro * self._gyro_to_si, block.accel * self._accel_to_si
        doubles = imu.pack_doubles(gyro, accel, block.marked_absent, block.orientation)
        pace_ns = block.stamp_ns if block.receive_ns is None else block.receive_ns
        for stamp_ns, now_ns, row in zip(block.stamp_ns.tolist(), pace_ns.tolist(), doubles):
            self._first_ns = now_ns if self._first_ns is None else self._first_ns
            elapsed_s = max((now_ns - self._first_ns) / 1e9, 0.0)
            self._within = self._span_s[0] <= elapsed_s < self._span_s[1]
            if not self._within:
                continue
            self._wait_until(now_ns)
            if self._clock is not None:
                self._clock.publish(cdr.PREAMBLE + cdr.stamp(now_ns))
            self._imu.publish(layout.pack(cdr.stamp(stamp_ns), row.tobytes()))
            self.count += 1

    def _wait_until(self, now_ns: int) -> None:
        step_ns = 0 if self._last_ns is None else now_ns - self._last_ns
        self._last_ns, now = now_ns, time.monotonic()
        # After a hold-up, carry on from here rather than flood the subscriber.
        self._due = max(self._due, now - 0.1)
        if 0 < step_ns <= _LONGEST_PAUSE_NS:
            self._due += step_ns * 1e-9 / self._rate
        if self._due > now:
            time.sleep(self._due - now)


def play_recording(
    recording: Recording,
    rate: float,
    clock: bool,
    wait_s: float,
    span_s: tuple[float, float],
    ros_args: Sequence[str],
    progress: Callable[[float], None],
) -> int:
    """Returns the number of IMU samples."""
    with ros_node("ins_player", ros_args) as node:
        player = Player(node, rate, clock, recording.units, span_s)
        if wait_s > 0:
            player.wait_for_subscriber(wait_s, lambda: True)
        for measurement in recording.in_arrival_order():
            player.play([measurement])
            progress(recording.fraction_done)
        player.finish()
        return player.count
