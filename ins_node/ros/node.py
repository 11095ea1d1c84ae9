"""The node: a thin shell that passes messages to the navigator and publishes its solutions."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu
from std_srvs.srv import Trigger

from ins_node.aids import registry
from ins_node.config.parameters import Config, wanted_inputs
from ins_node.formats.messages import imu as imu_layout
from ins_node.formats.recording.fixed_edges import frames_of
from ins_node.formats.recording.stretch import on_imu_clock
from ins_node.intake import messages
from ins_node.measurements import Aid, ImuBlock, PoseReset
from ins_node.navigator.core import Navigator
from ins_node.ros import qos
from ins_node.ros.diagnostics import Diagnostics
from ins_node.ros.geo_services import GeoServices, in_own_map
from ins_node.ros.inputs import Input
from ins_node.ros.pace import Pace
from ins_node.ros.publishers import Publishers
from ins_node.ros.tf_watch import LISTEN_S, TfWatch

_TF_PATIENCE_S = 1.0  # discovery of a latched topic takes less
_OVERDUE_S = 1.0  # since the last tick: several of their longest periods


class InsNode:
    """It publishes nothing but diagnostics until `set_active` is called."""

    def __init__(self, node: Any, config: Config, when_overdue: Callable[[], None]) -> None:
        """`when_overdue` stands in for the executor, which never pauses while samples queue up."""
        self._node, self.config, self._when_overdue = node, config, when_overdue
        self._ticked_at = time.monotonic()
        self._navigator = Navigator(config)
        self._needs_arrival_time = config.imu.stamp_source != "header"
        # A given attitude is base_link's, so the first sample must wait for the mounting.
        awaits_tf = config.alignment.method == "given" and config.imu.mount_rpy is None
        self._held: list[ImuBlock] | None = [] if awaits_tf else None
        self._held_since = 0.0
        self._imu_ns: int | None = None  # the latest sample's time, against which aids arrive
        self._imu_frame = ""
        self._pace = Pace()
        self._publishers = Publishers(node, config)
        self._tf_watch = TfWatch(node, self._navigator, self._publishers)
        self._inputs = {
            key: Input(
                node,
                aid.topic,
                {kind: self._on_aid(read) for kind, read in aid.readers.items()},
                depth=qos.AID_DEPTH,
            )
            for key, aid in registry.inputs().items()
            if key in wanted_inputs(config)
        }
        node.create_service(Trigger, "ins/realign", self._on_realign)
        self._geo = self._geo_services() if config.publish.owns_map else None
        # Last, so that whoever waits for this subscription finds all else ready.
        self._inputs["imu"] = Input(
            node,
            messages.IMU_TOPIC,
            {messages.IMU_TYPE: self._on_imu},
            depth=qos.IMU_DEPTH,
            reliability=config.imu.reliability,
            raw=config.raw_messages,
        )
        self._diagnostics = Diagnostics(node, self._navigator, self._inputs["imu"])

    def set_active(self, active: bool) -> None:
        self._publishers.active = active
        self._publishers.outputs.send_static(self._node.get_clock().now().nanoseconds)

    def _geo_services(self) -> GeoServices | None:
        try:
            return GeoServices(self._node, self._publishers.outputs, self.config.publish.planar)
        except ImportError:
            self._node.get_logger().info(
                "fromLL, toLL and datum are not offered: their types come with the package "
                "robot_localization, which is not installed."
            )
            return None

    def _on_imu(self, message: Any) -> None:
        began = time.monotonic()
        self._take_imu(message)
        self._pace.busy_s += time.monotonic() - began
        if began > self._ticked_at + _OVERDUE_S:
            self._when_overdue()

    def _take_imu(self, message: Any) -> None:
        if isinstance(message, bytes):
            quick = self._held is None and not self._needs_arrival_time
            if quick and (sample := imu_layout.unpack(message)):
                self._imu_ns, _, self._imu_frame = sample
                return self._publishers.publish(self._navigator.add_sample(*sample))
            message = deserialize_message(message, Imu)
        receive_ns = self._node.get_clock().now().nanoseconds
        block = messages.imu(message, receive_ns)
        times_ns = int(block.stamp_ns[0]), receive_ns
        self._imu_ns = on_imu_clock(times_ns, self.config.imu.stamp_source)
        self._imu_frame = block.frame_id
        if self._held is None:
            self._publishers.publish(self._navigator.add(block))
        else:
            self._held_since = self._held_since or time.monotonic()
            self._held.append(block)
            self._release_held()

    def _release_held(self) -> None:
        if not self._held:
            return
        mounting = self._navigator.frames.lookup(
            self.config.frames.base_link, self._held[0].frame_id
        )
        patience_s = LISTEN_S if self._tf_watch.listening else _TF_PATIENCE_S
        if mounting is not None or time.monotonic() > self._held_since + patience_s:
            held, self._held = self._held, None
            for block in held:
                self._publishers.publish(self._navigator.add(block))

    def _on_aid(self, convert: Callable[[Any], Aid]) -> Callable[[Any], None]:
        def take(message: Any) -> None:
            aid = convert(message)
            if isinstance(aid, PoseReset):
                aid = in_own_map(aid, self._publishers.outputs)
            self._navigator.add(aid, arrival_ns=self._imu_ns)
            for frame in frames_of(aid):
                self._tf_watch.seek(frame)

        return take

    def _on_realign(self, request: Any, response: Any) -> Any:
        self._navigator.realign()
        response.success = True
        response.message = f"Aligning again. Keep still for {self.config.alignment_duration_s:g} s."
        return response

    def tick(self) -> None:
        """Housekeeping, a few times a second."""
        self._ticked_at = time.monotonic()
        self._tf_watch.seek(self._imu_frame)
        self._tf_watch.poll()
        self._release_held()
        self._pace.poll()
        if self._geo:
            self._geo.poll()
        troubles = {}
        for key, each in self._inputs.items():
            each.follow_publishers()
            troubles[f"{key}_type"] = each.unheard
        troubles["falling_behind"] = self._pace.behind
        external, frames = self._publishers.outputs.external_odom, self.config.frames
        if external and external.starved:
            troubles["no_odom"] = (
                f"publish.tf.mode is map_to_odom, but no {frames.odom} to {frames.base_link} "
                "comes on /tf with stamps near the IMU's."
            )
        going_on = {cause: text for cause, text in troubles.items() if text}
        self._diagnostics.update(self._tf_watch.clashes | going_on)
