"""The node: a thin shell that passes messages to the navigator and publishes its solutions."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from std_srvs.srv import Trigger

from ins_node._compiled import running_compiled
from ins_node.aids import registry
from ins_node.config.parameters import Config, wanted_inputs
from ins_node.formats.recording.fixed_edges import frames_of
from ins_node.intake import messages
from ins_node.measurements import Aid, PoseReset
from ins_node.navigator.core import Navigator
from ins_node.ros import qos
from ins_node.ros.diagnostics import Diagnostics
from ins_node.ros.geo_services import GeoServices, in_own_map
from ins_node.ros.imu_feed import ImuFeed
from ins_node.ros.inputs import Input
from ins_node.ros.publishers import Publishers
from ins_node.ros.tf_watch import LISTEN_S, TfWatch

_TF_PATIENCE_S = 1.0  # discovery of a latched topic takes less
_MOST_AT_ONCE = 128  # samples: enough to spread the cost of going back, and quick to finish
_BEHIND_S = 3.0  # with that many waiting: longer than catching up after a hold-up takes
_OVERDUE_S = 1.0  # since the last tick: several of their longest periods


class InsNode:
    """It publishes nothing but diagnostics until `set_active` is called."""

    def __init__(self, node: Any, config: Config, when_overdue: Callable[[], None]) -> None:
        """`when_overdue` stands in for the executor, which never pauses while samples queue up."""
        self._node, self.config, self._when_overdue = node, config, when_overdue
        self._ticked_at = self._kept_up_at = time.monotonic()
        self._navigator = Navigator(config)
        self._publishers = Publishers(node, config)
        self._imu = ImuFeed(node.get_clock(), self._navigator, self._publishers.publish)
        self._tf_watch = TfWatch(node, self._navigator, self._publishers)
        self._inputs = {
            key: Input(
                node,
                aid.topic,
                {kind: self._on_aid(read) for kind, read in aid.readers.items()},
                depth=qos.AID_DEPTH,
                on_demand=aid.by_name,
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
        if running_compiled() or self._imu.needs_arrival_time:
            self._imu.add(message)
        else:
            self._catch_up(message)
        if time.monotonic() > self._ticked_at + _OVERDUE_S:
            self._when_overdue()

    def _catch_up(self, *in_hand: Any) -> None:
        """Take what is waiting at once, the aids first so that none is made late.

        Each late aid sends the filter back, which in plain Python costs many samples. This way,
        the further behind the node is, the less each sample costs.
        """
        waiting = self._inputs["imu"].take_waiting(_MOST_AT_ONCE)
        for key, each in self._inputs.items() if waiting else ():
            if key != "imu":
                each.deliver_waiting()
        if len(waiting) < _MOST_AT_ONCE:
            self._kept_up_at = time.monotonic()
        self._imu.add_several([*in_hand, *waiting])

    def _falling_behind(self) -> str | None:
        self._catch_up()  # ROS does not say how much is waiting
        if time.monotonic() < self._kept_up_at + _BEHIND_S:
            return None
        cure = "" if running_compiled() else " It runs as plain Python: see `ins doctor`."
        return (
            "The node is falling behind its input, so its outputs come late and samples may be "
            f"lost.{cure} Lower the IMU's rate, or the rates under publish."
        )

    def _on_aid(self, convert: Callable[[Any], Aid]) -> Callable[[Any], None]:
        def take(message: Any) -> None:
            aid = convert(message)
            if isinstance(aid, PoseReset):
                aid = in_own_map(aid, self._publishers.outputs)
            self._navigator.add(aid, arrival_ns=self._imu.latest_ns)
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
        self._tf_watch.seek(self._imu.frame)
        self._tf_watch.poll()
        self._imu.release_held(LISTEN_S if self._tf_watch.listening else _TF_PATIENCE_S)
        if self._geo:
            self._geo.poll()
        troubles = {}
        for key, each in self._inputs.items():
            each.follow_publishers()
            troubles[f"{key}_type"] = each.unheard
        troubles["falling_behind"] = self._falling_behind()
        external, frames = self._publishers.outputs.external_odom, self.config.frames
        if external and external.starved:
            troubles["no_odom"] = (
                f"publish.tf.mode is map_to_odom, but no {frames.odom} to {frames.base_link} "
                "comes on /tf with stamps near the IMU's."
            )
        going_on = {cause: text for cause, text in troubles.items() if text}
        self._diagnostics.update(self._tf_watch.clashes | going_on)
