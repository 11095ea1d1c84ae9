"""A filter's odomN, imuN, poseN and twistN, and what each of them seems to measure."""

from __future__ import annotations

import re
from dataclasses import dataclass

from ins_node.migrate.ledger import Fate, OldNode

# The order of a source's _config.
_STATES = (
    *("x", "y", "z", "roll", "pitch", "yaw"),
    *("vx", "vy", "vz", "vroll", "vpitch", "vyaw"),
    *("ax", "ay", "az"),
)
SOURCE_KEY = re.compile(r"((odom|imu|pose|twist)(0|[1-9][0-9]{0,5}))(_.+)?")
# What each type of message holds. The filter ignores the rest of a _config.
_HELD = {
    "odom": _STATES[:12],
    "pose": _STATES[:6],
    "twist": _STATES[6:12],
    "imu": _STATES[3:6] + _STATES[9:],
}
# A file gives only a topic's name to tell one Odometry from another.
_GNSS = re.compile(r"gps|gnss|navsat|rtk|\butm\b")
_FILTERED = re.compile(r"odom(etry)? (filtered|local|global)\b|\b[eu]kf\b")
_WHEELS = re.compile(r"wheel|encoder|\bdiff|drive|controller|\bbase control|\bplatform\b|motor")
NOT_WHEELS = re.compile(
    r"visual|camera|stereo|rgbd|\bzed|t265|realsense|\boak|rf2o|laser|lidar|scan|slam|loam|rtabmap"
    r"|tag\b|aruco|marker|mocap|vicon|optitrack|amcl|flow|drone|mavros|px4|depth|pressure|truth"
    r"|\b(vo|vio|vins|icp|ndt|lio|uwb|dvl|imu|ins)\b"
)
_PLAIN_ODOMETRY = re.compile(r"\bodom(etry)?( raw| unfiltered)?$")


def words_of(topic: str) -> str:
    return " ".join(re.findall("[a-z0-9]+", topic.lower()))


@dataclass(frozen=True)
class Source:
    node: OldNode
    key: str  # as odom0
    message: str  # as odom
    topic: str
    fused: frozenset[str]

    def fuses(self, *states: str) -> bool:
        return not self.fused.isdisjoint(states)

    @property
    def words(self) -> str:
        return words_of(self.topic)

    @property
    def is_absolute(self) -> bool:
        """Whether its pose is taken as it stands, not as a change."""
        changes = (
            self.node.values.get(f"{self.key}_{how}") for how in ("differential", "relative")
        )
        return not any(change is True for change in changes)

    @property
    def places(self) -> bool:
        return self.is_absolute and self.fuses("x", "y")

    @property
    def is_surely_wheels(self) -> bool:
        return bool(_WHEELS.search(self.words))

    @property
    def is_plain_odometry(self) -> bool:
        return bool(_PLAIN_ODOMETRY.search(self.words))

    @property
    def is_navsat_output(self) -> bool:
        return self.words.endswith("odometry gps")

    def own_keys(self) -> list[str]:
        found = ((key, SOURCE_KEY.fullmatch(key)) for key in self.node.values)
        return [key for key, match in found if match and match[1] == self.key]


def sources_of(node: OldNode) -> list[Source]:
    """Those that the filter fused. The keys of the others are settled here."""
    matches = [match for key in node.values if (match := SOURCE_KEY.fullmatch(key))]
    sources = []
    named = {(match[2], int(match[3])) for match in matches}
    for message, number in sorted(named):
        key = f"{message}{number}"
        source = Source(node, key, message, node.get(key, ""), _fused(node, key, message))
        if gap := next((f"{message}{n}" for n in range(number) if (message, n) not in named), ""):
            fate, cause = Fate.CHECK, f"The filter never read this source, since {gap} is missing."
        elif not source.fused:
            fate, cause = Fate.UNNEEDED, f"The filter fused nothing of {source.topic or key}."
        elif not source.topic:
            fate = Fate.LOST
            cause = f"{key} names no topic. If a launch file gives it, add it and migrate again."
        else:
            sources.append(source)
            continue
        for own in source.own_keys():
            node.settle(own, fate, cause)
    return sources


def kind_of(source: Source, *, in_map: bool, has_navsat: bool, has_local_filter: bool) -> str:
    """A key of `inputs.KINDS`."""
    words = source.words
    if source.message == "imu":
        return "imu"
    is_named_wheels = source.message == "odom" and (
        source.is_surely_wheels or source.is_plain_odometry
    )
    if source.fused <= {"vroll", "vpitch", "vyaw"} and not is_named_wheels:
        return "turning"
    if source.message == "twist":
        return "earth_velocity" if _GNSS.search(words) else "body_velocity"
    if source.message == "odom" and _GNSS.search(words) and source.fuses("x", "y"):
        return "gnss"
    if source.message == "odom" and in_map and has_local_filter and _FILTERED.search(words):
        return "local_filter"
    if source.message == "odom" and not NOT_WHEELS.search(words) and not _GNSS.search(words):
        if source.fuses("vx") or source.is_surely_wheels or source.is_plain_odometry:
            return "wheels"
        if source.places and has_navsat:
            return "gnss"
        if source.fuses("x", "y") and not (in_map and source.places):
            return "wheels"
    if source.fuses("z") and source.fused <= {"z", "roll", "pitch"}:
        return "depth" if source.message == "pose" else "height"
    if source.fused <= {"roll", "pitch", "yaw"}:
        return "orientation"
    if not source.fuses("x", "y") and source.fuses("vx", "vy", "vz"):
        return "body_velocity"
    return "pose" if source.places and (in_map or source.message == "pose") else "odometry"


def _fused(node: OldNode, key: str, message: str) -> frozenset[str]:
    flags = node.values.get(f"{key}_config", [False] * len(_STATES))
    if not (
        isinstance(flags, list)
        and len(flags) == len(_STATES)
        and all(isinstance(flag, bool) for flag in flags)
    ):
        node.refuse(f"{key}_config", f"{len(_STATES)} of true or false")
        flags = [True] * len(_STATES)  # a source in doubt is kept in sight
    return frozenset(state for state, on in zip(_STATES, flags) if on and state in _HELD[message])
