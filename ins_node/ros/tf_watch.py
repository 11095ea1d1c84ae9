"""What others publish on /tf: a sensor's place, a second parent for base_link, or odometry."""

from __future__ import annotations

import time
from typing import Any

from tf2_msgs.msg import TFMessage

from ins_node.formats.messages.external_odom import ExternalOdom
from ins_node.formats.recording.fixed_edges import FixedEdges, moves
from ins_node.intake import messages
from ins_node.intake.frames import Pose, is_pose
from ins_node.measurements import StaticTransform
from ins_node.navigator.core import Navigator
from ins_node.ros import qos

LISTEN_S = 3.0  # time for discovery, and then for a message from a publisher as slow as 1 Hz
_STEADY_S = 0.5  # shows a joint that is turning, and is over before the alignment is
_RECHECK_S = 30.0  # a joint may rest at first; listening for a tenth of the time costs little
_MAX_SENSORS = 100  # bounds the work where a driver makes up frame ids


class TfWatch:
    """/tf is busy and holds the node's own messages, so it is heard only when there is cause."""

    def __init__(self, node: Any, navigator: Navigator, external: ExternalOdom | None) -> None:
        self._node, self._navigator, self._external = node, navigator, external
        self._topic = node.resolve_topic_name("/tf")
        self._subscription: Any = None
        self._own_publishers = int(navigator.config.publish.tf.enabled)
        self._publishers, self._until = self._own_publishers, 0.0
        self.edges = FixedEdges(navigator.config.frames)
        self._sensors: set[str] = set()
        self._new_sensor = False
        self._joined_at: dict[str, float] = {}  # when a sensor's chain was first heard whole
        self._taken: dict[str, StaticTransform] = {}  # by child
        if external:
            self._listen()

    @property
    def listening(self) -> bool:
        """To other publishers that may yet place a sensor."""
        return time.monotonic() < self._until

    def seek(self, frame: str) -> None:
        """A sensor sits in this frame."""
        if frame not in self._sensors and len(self._sensors) < _MAX_SENSORS:
            self._sensors.add(frame)
            self._new_sensor = self._new_sensor or bool(self.edges.loose_end(frame))

    def poll(self) -> None:
        """Listen for a while when another publisher or an unplaced sensor has appeared."""
        count, now = self._node.count_publishers(self._topic), time.monotonic()
        recheck = bool(self._taken) and now > self._until + _RECHECK_S
        if count > self._publishers or (
            count > self._own_publishers and (self._new_sensor or recheck)
        ):
            self._until = now + LISTEN_S
            self._listen()
        elif self._subscription is not None and now > self._until and not self._external:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None
        self._publishers, self._new_sensor = max(count, self._own_publishers), False
        for sensor in self._sensors:
            self._place(sensor, now)

    def _place(self, sensor: str, now: float) -> None:
        chain = self.edges.chain(sensor)
        if moving := [edge for edge in chain if edge.child in self.edges.moving]:
            if "sensor_moves" not in self._navigator.notices:
                self._navigator.notices.add("sensor_moves", moves(moving[0]))
        elif chain and now >= self._joined_at.setdefault(sensor, now) + _STEADY_S:
            for edge in chain:
                if edge.child not in self._taken:
                    self._taken[edge.child] = edge
                    self._navigator.add(edge)

    def _listen(self) -> None:
        if self._subscription is None:
            profile = qos.sensor(qos.TF_DEPTH, reliable=False)
            self._subscription = self._node.create_subscription(
                TFMessage, "/tf", self._hear, profile
            )

    def _hear(self, message: Any) -> None:
        frames, edges = self._navigator.config.frames, messages.static_transforms(message)
        if [edge.child for edge in edges] == [frames.odom, frames.base_link]:
            return  # the node's own
        for edge, stamped in zip(edges, message.transforms):
            self.edges.hear(edge)
            # A driver may move base_footprint, with base_link fixed above it.
            child_base = self._navigator.frames.lookup(edge.child, frames.base_link)
            if self._external and edge.parent == frames.odom and child_base is not None:
                if is_pose(edge):
                    odom_base = Pose(edge.translation_m, edge.q_parent_child).then(child_base)
                    self._external.add_odom(messages.stamp_ns(stamped.header), odom_base)
            elif edge.child == frames.base_link:
                self._navigator.note_other_parent(edge.parent)
