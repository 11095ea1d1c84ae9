"""What others publish in TF: a sensor's place, odometry, or an edge that is the node's own."""

from __future__ import annotations

import struct
import time
from typing import Any

from tf2_msgs.msg import TFMessage

from ins_node.formats.messages import cdr
from ins_node.formats.recording.fixed_edges import FixedEdges, moves
from ins_node.intake.frames import Pose, is_pose
from ins_node.measurements import StaticTransform
from ins_node.navigator.live import LiveNavigator
from ins_node.ros import qos
from ins_node.ros.publishers import Publishers

LISTEN_S = 3.0  # time for discovery, and then for a message from a publisher as slow as 1 Hz
_STEADY_S = 0.5  # shows a joint that is turning, and is over before the alignment is
_MAX_SENSORS = 100  # bounds the work where a driver makes up frame ids


def _edges(data: bytes) -> list[tuple[int, StaticTransform]]:
    try:
        return cdr.unpack_transforms(data)
    except struct.error:
        return []


class TfWatch:
    """/tf holds the node's own messages too, so it is heard only while it has other publishers."""

    def __init__(self, node: Any, navigator: LiveNavigator, publishers: Publishers) -> None:
        self._node, self._navigator, self._publishers = node, navigator, publishers
        self._topic = node.resolve_topic_name("/tf")
        self._subscription: Any = None
        self._fixed = FixedEdges(navigator.config.frames)
        self._sensors: set[str] = set()
        self._joined_at: dict[str, float] = {}  # when a sensor's chain was first heard whole
        self._taken: set[str] = set()  # children
        # By child: the parent that another node gives it, and until when that holds
        self._claims: dict[str, tuple[str, float]] = {}
        self.clashes: dict[str, str] = {}  # those that are going on, by cause
        node.create_subscription(
            TFMessage, "/tf_static", self._hear_static, qos.STATIC_LISTENER, raw=True
        )
        self._follow_publishers()

    @property
    def listening(self) -> bool:
        """To other publishers, which may yet place a sensor."""
        return self._subscription is not None

    def seek(self, frame: str) -> None:
        """A sensor sits in this frame."""
        if len(self._sensors) < _MAX_SENSORS:
            self._sensors.add(frame)

    def poll(self) -> None:
        self._follow_publishers()
        now, config = time.monotonic(), self._navigator.config
        for sensor in self._sensors:
            self._place(sensor, now)
        self.clashes = {}
        for child, (parent, until) in self._claims.items():
            ours = self._publishers.outputs.parents.get(child)
            if ours and now < until and config.publish.tf.enabled:
                cause = "base_has_parent" if child == config.frames.base_link else "tf_clash"
                self.clashes[cause] = config.frames.clash(ours, parent, child)

    def _follow_publishers(self) -> None:
        own = int(self._navigator.config.publish.tf.enabled)
        awaited = self._publishers.outputs.external_odom is not None
        wanted = awaited or self._node.count_publishers(self._topic) > own
        if wanted and self._subscription is None:
            profile = qos.sensor(qos.TF_DEPTH, reliable=False)
            self._subscription = self._node.create_subscription(
                TFMessage, "/tf", self._hear, profile, raw=True
            )
        elif self._subscription is not None and not wanted:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None

    def _place(self, sensor: str, now: float) -> None:
        chain = self._fixed.chain(sensor)
        if moving := [edge for edge in chain if edge.child in self._fixed.moving]:
            if "sensor_moves" not in self._navigator.noted:
                self._navigator.noted.add("sensor_moves", moves(moving[0]))
        elif chain and now >= self._joined_at.setdefault(sensor, now) + _STEADY_S:
            for edge in chain:
                if edge.child not in self._taken:
                    self._taken.add(edge.child)
                    self._navigator.add(edge)

    def _note_claim(self, edge: StaticTransform, until: float) -> None:
        if edge.child in vars(self._navigator.config.frames).values():
            self._claims[edge.child] = edge.parent, until

    def _hear_static(self, data: bytes) -> None:
        is_own = self._publishers.echoes["tf_static"].is_echo(data)
        for _, edge in _edges(data):  # the node's own too, since a sensor may be in base_link_frd
            if not is_own:
                self._note_claim(edge, float("inf"))
            self._navigator.add(edge)
            self._fixed.add_static(edge)

    def _hear(self, data: bytes) -> None:
        if self._publishers.echoes["tf"].is_echo(data):
            return
        frames, external = self._navigator.config.frames, self._publishers.outputs.external_odom
        for stamp_ns, edge in _edges(data):
            self._note_claim(edge, time.monotonic() + LISTEN_S)
            self._fixed.hear(edge)
            if external and edge.parent == frames.odom and is_pose(edge):
                # A driver may move base_footprint, with base_link fixed above it.
                child_base = self._navigator.frames.lookup(edge.child, frames.base_link)
                if child_base is not None:
                    odom_child = Pose(edge.translation_m, edge.q_parent_child)
                    external.add_odom(stamp_ns, odom_child.then(child_base))
