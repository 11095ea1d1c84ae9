"""What others publish on /tf: a second parent for base_link, or the odometry to build on."""

from __future__ import annotations

import time
from typing import Any

from tf2_msgs.msg import TFMessage

from ins_node.formats.messages.external_odom import ExternalOdom
from ins_node.intake import messages
from ins_node.intake.frames import Pose, is_pose
from ins_node.navigator.core import Navigator
from ins_node.ros import qos

_LISTEN_S = 3.0  # time for discovery, and then for a message from a publisher as slow as 1 Hz


class TfWatch:
    """/tf is busy and holds the node's own messages, so it is heard only when there is cause."""

    def __init__(self, node: Any, navigator: Navigator, external: ExternalOdom | None) -> None:
        self._node, self._navigator, self._external = node, navigator, external
        self._topic = node.resolve_topic_name("/tf")
        self._subscription: Any = None
        self._publishers, self._until = 1, 0.0
        if external:
            self._listen()

    def poll(self) -> None:
        """Listen for a while whenever another publisher has appeared."""
        if self._external or not self._navigator.config.publish.tf.enabled:
            return
        count, now = self._node.count_publishers(self._topic), time.monotonic()
        if count > self._publishers:
            self._until = now + _LISTEN_S
            self._listen()
        elif self._subscription is not None and now > self._until:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None
        self._publishers = max(count, 1)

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
            # A driver may move base_footprint, with base_link fixed above it.
            child_base = self._navigator.frames.lookup(edge.child, frames.base_link)
            if self._external and edge.parent == frames.odom and child_base is not None:
                if is_pose(edge):
                    odom_base = Pose(edge.translation_m, edge.q_parent_child).then(child_base)
                    self._external.add_odom(messages.stamp_ns(stamped.header), odom_base)
            elif edge.child == frames.base_link:
                self._navigator.note_other_parent(edge.parent)
