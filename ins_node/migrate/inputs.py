"""Gives each source of the filters to one of our inputs, or says why none takes it."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ins_node.migrate.ledger import Fate, Migration, OldNode
from ins_node.migrate.sources import Source, kind_of, sources_of

ROS_NAME = re.compile(r"(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
_NAVSAT_FIXES = "gps/fix"
_SIDEWAYS = re.compile("mecanum|omni|holonomic|swerve")
_KEEP = "To keep it, let robot_localization run on, with ins/odometry_local as one of its sources."


class Kind(NamedTuple):
    """What a source measures. One with a launch argument takes one topic; any other is lost."""

    noun: str
    argument: str = ""
    otherwise: str = _KEEP  # what to do about a source that is not taken
    follow_up: Callable[[Source, Migration], None] | None = None


def _imu(source: Source, migration: Migration) -> None:
    node, topic = source.node, source.topic
    doubts = []
    oriented = source.fuses("roll", "pitch", "yaw")
    if "raw" not in source.words and (oriented or re.search("data$|filter", source.words)):
        doubts.append(
            f"{topic} looks like the output of an attitude filter. Its orientation is not used, "
            "so give imu_topic the driver's raw topic if there is one, often imu/data_raw."
        )
    gravity_key = f"{source.key}_remove_gravitational_acceleration"
    if not source.fuses("ax", "ay", "az"):
        doubts.append(
            "The filter fused no acceleration. ins_node needs all three gyros and all three "
            f"accelerometers: at rest, {topic} must read about 9.8 m/s^2 upwards."
        )
    elif not node.get(gravity_key, False):
        doubts.append(
            f"The filter did not remove gravity, so {topic} may come without it. ins_node needs "
            "it left in: at rest, the topic must read about 9.8 m/s^2 upwards."
        )
    if source.fuses("yaw") and source.is_absolute:
        doubts.append(
            "The IMU's own yaw is not used. Fixes give the heading once the robot moves. Without "
            "them it starts along x, unless you set magnetometer.enabled and give mag_topic."
        )
    for doubt in doubts:
        node.settle(source.key, Fate.CHECK, doubt)
    node.settle(gravity_key, Fate.UNNEEDED, "ins_node always removes gravity itself.")


def _wheels(source: Source, migration: Migration) -> None:
    node = source.node
    if _SIDEWAYS.search(f"{source.words} {node.name.lower()}"):
        node.settle(source.key, Fate.CARRIED, "The robot seems to move sideways, so it is `free`.")
    else:
        remark = "Remove that if the robot can move sideways, as on mecanum wheels."
        migration.carry(node, source.key, {"vehicle": "wheeled"}, remark)
    if not (source.is_surely_wheels or source.is_plain_odometry):
        text = f"{source.topic} is taken for wheel odometry. If it is not, remove wheel_topic."
        node.settle(source.key, Fate.CHECK, text)


def _gnss(source: Source, migration: Migration) -> None:
    text = (
        f"ins_node takes the receiver's NavSatFix, not the Odometry on {source.topic}. "
        f"{_NAVSAT_FIXES} is navsat_transform_node's name for it: if your launch file remaps "
        "that, or the receiver has another topic, change gnss_topic to match."
    )
    source.node.settle(source.key, Fate.CHECK, text)


def _gnss_velocity(source: Source, migration: Migration) -> None:
    text = f"{source.topic} is taken for a receiver's velocity, and must be east, north and up."
    source.node.settle(source.key, Fate.CHECK, text)


# The one table from what a source measures to the input that takes it.
KINDS = {
    "imu": Kind("an IMU", "imu_topic", "Give imu_topic the better one.", _imu),
    "wheels": Kind("wheel odometry", "wheel_topic", "Give wheel_topic the better one.", _wheels),
    "gnss": Kind("GNSS", "gnss_topic", "Give gnss_topic the better receiver.", _gnss),
    "earth_velocity": Kind("GNSS velocity", "velocity_topic", _KEEP, _gnss_velocity),
    "pose": Kind("a pose in a fixed frame"),
    "odometry": Kind("visual, lidar or other odometry"),
    "body_velocity": Kind(
        "a velocity of the body",
        otherwise="If wheels measure it, publish it as an Odometry and give that as wheel_topic.",
    ),
    "heading": Kind(
        "an orientation", otherwise="For a compass, set magnetometer.enabled and give mag_topic."
    ),
    "height": Kind("a height or depth", otherwise="For a barometer, give pressure_topic."),
}


class Taken(NamedTuple):
    gnss: bool
    placed_otherwise: bool  # the filter in `map` had its place from a source that is lost


def carry_sources(
    local: OldNode | None, world: OldNode | None, has_navsat: bool, migration: Migration
) -> Taken:
    """`local` is the filter in `odom`, and `world` the one in `map`."""
    by_kind: dict[str, list[Source]] = {}
    for node in filter(None, (local, world)):
        for source in sources_of(node):
            kind = kind_of(
                source, in_map=node is world, has_navsat=has_navsat, has_local_filter=bool(local)
            )
            by_kind.setdefault(kind, []).append(source)
    for source in by_kind.pop("local_filter", []):
        text = f"{source.topic} seems to be the other filter's output, and one filter does both."
        _settle(source, Fate.UNNEEDED, text)
    for kind, sources in by_kind.items():
        _give(KINDS[kind], sources, migration)
    if "imu" not in by_kind:
        migration.remark(
            Fate.LOST,
            "No IMU is fused, and ins_node cannot run without one. If the robot has one, add "
            "imu_topic:= with its raw topic. If not, stay with robot_localization.",
        )
    placed = any(source.node is world for source in by_kind.get("pose", []))
    return Taken("gnss" in by_kind, placed and not KINDS["pose"].argument)


def _give(kind: Kind, sources: Sequence[Source], migration: Migration) -> None:
    chosen = max(sources, key=_fitness)
    for source in sources:
        if not kind.argument:
            text = f"{source.topic} seems to be {kind.noun}, for which ins_node has no input."
            _settle(source, Fate.LOST, f"{text} {kind.otherwise}")
        elif source.topic.lstrip("/") != chosen.topic.lstrip("/"):
            text = f"{source.topic} seems to be {kind.noun}, as {chosen.topic} is, and ins_node"
            _settle(source, Fate.LOST, f"{text} takes only one. {kind.otherwise}")
        else:
            topic = _NAVSAT_FIXES if kind is KINDS["gnss"] else chosen.topic
            migration.arguments[kind.argument] = topic
            source.node.settle(source.key, Fate.CARRIED, f"{kind.argument}:={topic}")
            if source is chosen and not ROS_NAME.fullmatch(topic):
                text = f"{topic} is no topic's name. Fill it in, in the launch line."
                source.node.settle(source.key, Fate.CHECK, text)
            if source is chosen and kind.follow_up:
                kind.follow_up(source, migration)


def _fitness(source: Source) -> tuple[bool, ...]:
    """Among sources of one kind, the first with the most of these is taken."""
    if source.message == "imu":
        return source.fuses("vyaw"), source.fuses("ax", "ay", "az"), "raw" in source.words
    named = source.is_navsat_output, source.is_surely_wheels, source.is_plain_odometry
    return *named, source.fuses("vx")


def _settle(source: Source, fate: Fate, text: str) -> None:
    for key in source.own_keys():
        source.node.settle(key, fate, text)
