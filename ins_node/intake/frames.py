"""The static transforms heard so far, and lookups through them."""

from __future__ import annotations

import math
from typing import NamedTuple

from ins_node._types import Quat, Vec3
from ins_node.geometry.vector import (
    IDENTITY,
    ZERO,
    add,
    conjugate,
    multiply,
    normalized,
    rotate,
    scale,
    unrotate,
)
from ins_node.intake.measurements import StaticTransform
from ins_node.intake.messages import frame_name

MAX_FRAMES = 10_000  # bounds memory, far above any robot's tree


class Pose(NamedTuple):
    """Frame b in frame a."""

    translation: Vec3 = ZERO
    q: Quat = IDENTITY

    def then(self, other: Pose) -> Pose:
        translation = add(self.translation, rotate(self.q, other.translation))
        return Pose(translation, multiply(self.q, other.q))

    def inverse(self) -> Pose:
        return Pose(scale(unrotate(self.q, self.translation), -1.0), conjugate(self.q))


def is_pose(transform: StaticTransform) -> bool:
    unit = 0.9 < math.hypot(*transform.q_parent_child) < 1.1
    return unit and math.hypot(*transform.translation_m) < 1e8


class StaticFrames:
    def __init__(self) -> None:
        self._edges: dict[str, tuple[str, Pose]] = {}
        self._found: dict[tuple[str, str], Pose | None] = {}  # every message asks for its frame

    def add(self, transform: StaticTransform) -> bool:
        """False where the transform is not a pose, or there is no more room."""
        child, q = frame_name(transform.child), transform.q_parent_child
        if not is_pose(transform) or (len(self._edges) >= MAX_FRAMES and child not in self._edges):
            return False
        pose = Pose(transform.translation_m, normalized(q))
        self._edges[child] = frame_name(transform.parent), pose
        self._found.clear()
        return True

    def lookup(self, target: str, source: str) -> Pose | None:
        """The pose of `source` in `target`, where the tree joins them."""
        if (target, source) not in self._found:
            if len(self._found) >= MAX_FRAMES:
                self._found.clear()
            self._found[target, source] = self._search(target, source)
        return self._found[target, source]

    def _search(self, target: str, source: str) -> Pose | None:
        above_target = self._ancestors(target)
        for frame, pose in self._ancestors(frame_name(source)).items():
            if frame in above_target:
                return above_target[frame].inverse().then(pose)
        return None

    def _ancestors(self, frame: str) -> dict[str, Pose]:
        poses = {frame: Pose()}
        while frame in self._edges and self._edges[frame][0] not in poses:
            parent, pose = self._edges[frame]
            poses[parent] = pose.then(poses[frame])
            frame = parent
        return poses
