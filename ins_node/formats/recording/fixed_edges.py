"""Finds sensors' places among what is published on /tf, for bags and for the node alike."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ins_node.config.outputs import Frames
from ins_node.intake.frames import MAX_FRAMES, is_pose
from ins_node.measurements import Aid, StaticTransform
from ins_node.navigator.aid_queue import is_order

_SAME = 1e-4  # metres, or of a quaternion (0.01 degrees): above rounding, below a joint's play


def frames_of(aid: Aid) -> list[str]:
    """The frames in which a measurement may say that its sensor sits."""
    names = getattr(aid, "frame_id", ""), getattr(aid, "child_frame_id", "")
    return [] if is_order(aid) else [name for name in names if name]


def moves(edge: StaticTransform) -> str:
    return (
        f"On /tf, {edge.child} moves in {edge.parent}, and a sensor hangs from it. The node needs "
        "its sensors fixed to the vehicle: give their places in /tf_static or in parameters."
    )


class FixedEdges:
    """Only an unchanging chain from base_link down to a sensor counts."""

    def __init__(self, frames: Frames) -> None:
        self._base_link = frames.base_link
        self._world = {frames.earth, frames.map, frames.map_ned, frames.odom}
        self._static: dict[str, str] = {}  # parents, by child
        self._heard: dict[str, StaticTransform] = {}  # the first word on each child
        self.moving: set[str] = set()  # children

    def add_static(self, edge: StaticTransform) -> None:
        if len(self._static) < MAX_FRAMES:
            self._static[edge.child] = edge.parent

    def hear(self, edge: StaticTransform) -> None:
        if first := self._heard.get(edge.child):
            if not _same(first, edge):
                self.moving.add(edge.child)
        elif is_pose(edge) and len(self._heard) < MAX_FRAMES:
            self._heard[edge.child] = edge

    def loose_end(self, sensor: str) -> str | None:
        """The frame above a sensor whose parent has yet to be heard."""
        *_, top = self._upwards(sensor)
        return None if top == self._base_link or top in self._world or not top else top

    def chain(self, sensor: str) -> list[StaticTransform]:
        """The edges from /tf that join a sensor to base_link, moving or not."""
        *below, top = self._upwards(sensor)
        if top != self._base_link:
            return []
        return [self._heard[frame] for frame in below if frame not in self._static]

    def _upwards(self, frame: str) -> Iterator[str]:
        seen = set()
        while frame not in seen:
            yield frame
            seen.add(frame)
            if frame == self._base_link or frame in self._world:
                return
            if frame in self._static:
                frame = self._static[frame]
            elif frame in self._heard:
                frame = self._heard[frame].parent


def _same(a: StaticTransform, b: StaticTransform) -> bool:
    q, other = a.q_parent_child, b.q_parent_child
    turned = min(math.dist(q, other), math.dist(q, [-part for part in other]))
    return a.parent == b.parent and math.dist(a.translation_m, b.translation_m) + turned < _SAME
