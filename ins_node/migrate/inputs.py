"""Gives each source of the filters to one of our inputs, or says why none takes it."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ins_node.config.launch_line import TOPIC_ARGUMENTS
from ins_node.migrate.ledger import Fate, Migration, OldNode
from ins_node.migrate.sources import Source, kind_of, sources_of

ROS_NAME = re.compile(r"(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
_NAVSAT_FIXES = "gps/fix"
_SIDEWAYS = re.compile("mecanum|omni|holonomic|swerve")
_KEEP = "To keep it, let robot_localization run on, with ins/odometry_local as one of its sources."


class Kind(NamedTuple):
    """What a source measures, and the inputs that take one topic each. Any other is lost."""

    noun: str
    keys: Sequence[str] = ()
    otherwise: str = _KEEP  # what to do about a source that is not taken
    follow_up: Callable[[Source, str, Migration], None] | None = None  # with the input's key


def _every(key: str) -> list[str]:
    return [each for each in TOPIC_ARGUMENTS if re.fullmatch(rf"{key}(_\d)?", each)]


def _imu(source: Source, key: str, migration: Migration) -> None:
    node, topic = source.node, source.topic
    doubts = []
    oriented = source.fuses("roll", "pitch", "yaw")
    if "raw" not in source.words and (oriented or re.search("data$|filter", source.words)):
        doubts.append(
            f"{topic} looks like the output of an attitude filter. ins_node finds roll and pitch "
            "itself, so give imu_topic the driver's raw topic if there is one, often imu/data_raw."
        )
    gravity_key = f"{source.key}_remove_gravitational_acceleration"
    has_gravity = node.get(gravity_key, False)
    if not source.fuses("ax", "ay", "az"):
        doubts.append(
            "The filter fused no acceleration. ins_node needs all three gyros and all three "
            f"accelerometers: at rest, {topic} must read about 9.8 m/s^2 upwards."
        )
    elif not has_gravity and source.fuses("az") and not node.get("two_d_mode", False):
        migration.parameters["imu.gravity_removed"] = True
        node.settle(gravity_key, Fate.CARRIED, "imu.gravity_removed: true.")
        doubts.append(
            f"The filter fused the vertical acceleration as it came, so {topic} must be without "
            "gravity. imu.gravity_removed puts it back, and needs the topic's orientation for that."
        )
    elif not has_gravity:  # a level robot does not show the difference
        doubts.append(
            f"The filter did not remove gravity, so {topic} may come without it. If it reads "
            "about 0 at rest, and not 9.8 m/s^2 upwards, set imu.gravity_removed."
        )
    for doubt in doubts:
        node.settle(source.key, Fate.CHECK, doubt)
    if gravity_key in node.open_keys():
        node.settle(gravity_key, Fate.UNNEEDED, "ins_node always removes gravity itself.")


def _pose(source: Source, key: str, migration: Migration) -> None:
    text = (
        f"{source.topic} is taken for poses in map. All of each is fused, but for what its "
        "covariance marks as unknown, and z, roll and pitch that are mere zeros."
    )
    source.node.settle(source.key, Fate.CHECK, text)


def _odometry(source: Source, key: str, migration: Migration) -> None:
    text = (
        f"{source.topic} is taken for odometry in a frame of its own. Only the changes of its pose "
        f"are fused, which must have an orientation, and {key}.drift says how good they are."
    )
    source.node.settle(source.key, Fate.CHECK, text)


def _body_velocity(source: Source, key: str, migration: Migration) -> None:
    text = (
        f"{source.topic} is taken for the velocity over the ground, in its frame's axes. Each axis "
        "that is not always zero is fused, and its rates of turn are not."
    )
    source.node.settle(source.key, Fate.CHECK, text)


def _heading(source: Source, key: str, migration: Migration) -> None:
    text = (
        f"The yaw of {source.topic} is taken for a heading, with 0 to the east. If it starts at 0 "
        f"or drifts, as without a compass, remove {TOPIC_ARGUMENTS[key][0]}."
    )
    source.node.settle(source.key, Fate.CHECK, text)


def _depth(source: Source, key: str, migration: Migration) -> None:
    text = f"The z of {source.topic} gives changes of height. The height starts at that of map."
    source.node.settle(source.key, Fate.CHECK, text)


def _wheels(source: Source, key: str, migration: Migration) -> None:
    node = source.node
    if _SIDEWAYS.search(f"{source.words} {node.name.lower()}"):
        node.settle(source.key, Fate.CARRIED, "The robot seems to move sideways, so it is `free`.")
    else:
        remark = "Remove that if the robot can move sideways, as on mecanum wheels."
        migration.carry(node, source.key, {"vehicle": "wheeled"}, remark)
    if not (source.is_surely_wheels or source.is_plain_odometry):
        text = f"{source.topic} is taken for wheel odometry. If it is not, remove wheel_topic."
        node.settle(source.key, Fate.CHECK, text)


def _gnss(source: Source, key: str, migration: Migration) -> None:
    text = (
        f"ins_node takes the receiver's NavSatFix, not the Odometry on {source.topic}. "
        f"{_NAVSAT_FIXES} is navsat_transform_node's name for it: if your launch file remaps "
        "that, or the receiver has another topic, change gnss_topic to match."
    )
    source.node.settle(source.key, Fate.CHECK, text)


def _gnss_velocity(source: Source, key: str, migration: Migration) -> None:
    text = f"{source.topic} is taken for a receiver's velocity, and must be east, north and up."
    source.node.settle(source.key, Fate.CHECK, text)


# The one table from what a source measures to the input that takes it.
KINDS = {
    "imu": Kind("an IMU", ["imu"], "Give imu_topic the better one.", _imu),
    "wheels": Kind("wheel odometry", ["speed"], "Give wheel_topic the better one.", _wheels),
    "gnss": Kind("GNSS", ["gnss"], "Give gnss_2_topic this receiver's own NavSatFix.", _gnss),
    "earth_velocity": Kind("GNSS velocity", ["velocity"], _KEEP, _gnss_velocity),
    "pose": Kind("a pose in a fixed frame", _every("poses"), _KEEP, _pose),
    "odometry": Kind("visual, lidar or other odometry", _every("odometry"), _KEEP, _odometry),
    "body_velocity": Kind("a velocity of the body", _every("body_velocity"), _KEEP, _body_velocity),
    "heading": Kind("a heading", _every("heading"), _KEEP, _heading),
    "depth": Kind("a height or depth", _every("depth"), _KEEP, _depth),
    "orientation": Kind(
        "an orientation in a pose",
        otherwise="If it gives north, publish it as an Imu or a QuaternionStamped on heading.",
    ),
    "height": Kind(
        "a height in an Odometry",
        otherwise="Publish it as a PoseWithCovarianceStamped on depth, or give pressure_topic.",
    ),
    "turning": Kind("a rate of turn alone", otherwise="The IMU's gyros measure that."),
}
_OF_THE_BODY = ("pose", "odometry", "body_velocity")


class Taken(NamedTuple):
    gnss: bool
    poses: bool


def carry_sources(
    local: OldNode | None, world: OldNode | None, has_navsat: bool, migration: Migration
) -> Taken:
    """`local` is the filter in `odom`, and `world` the one in `map`."""
    by_kind: dict[str, list[Source]] = {}
    earlier: dict[str, str] = {}  # a topic that both filters fuse goes to one input
    for node in filter(None, (local, world)):
        for source in sources_of(node):
            kind = kind_of(
                source, in_map=node is world, has_navsat=has_navsat, has_local_filter=bool(local)
            )
            if kind == "pose" and node is local and world:  # it is in odom, which drifts
                kind = "odometry"
            if kind in _OF_THE_BODY:
                kind = earlier.setdefault(_name(source), kind)
            by_kind.setdefault(kind, []).append(source)
    for source in by_kind.pop("local_filter", []):
        text = f"{source.topic} seems to be the other filter's output, and one filter does both."
        _settle(source, Fate.UNNEEDED, text)
    _share_out(by_kind)
    for kind, sources in by_kind.items():
        _give(KINDS[kind], sources, migration)
    if "imu" not in by_kind:
        migration.remark(
            Fate.LOST,
            "No IMU is fused, and ins_node cannot run without one. If the robot has one, add "
            "imu_topic:= with its raw topic. If not, stay with robot_localization.",
        )
    return Taken("gnss" in by_kind, "pose" in by_kind)


def _name(source: Source) -> str:
    return source.topic.lstrip("/")


def _share_out(by_kind: dict[str, list[Source]]) -> None:
    """Further wheels serve as other inputs, and an IMU's own yaw as a heading."""
    if wheels := by_kind.get("wheels"):
        best = _name(max(wheels, key=_fitness))
        for source in [each for each in wheels if _name(each) != best]:
            wheels.remove(source)
            other = "body_velocity" if source.fuses("vx") else "odometry"
            by_kind.setdefault(other, []).append(source)
    imus = by_kind.get("imu", [])
    best = _name(max(imus, key=_fitness)) if imus else ""
    for source in [each for each in imus if each.fuses("yaw") and each.is_absolute]:
        if "pose" in by_kind and "gnss" not in by_kind:
            text = "The IMU's own yaw is not used, since the poses give the heading in map."
            source.node.settle(source.key, Fate.CHECK, text)
            continue
        by_kind.setdefault("heading", []).append(source)
        if _name(source) != best:
            imus.remove(source)


def _give(kind: Kind, sources: Sequence[Source], migration: Migration) -> None:
    keys: dict[str, str] = {}  # by topic
    for source in sorted(sources, key=_fitness, reverse=True):
        first = _name(source) not in keys
        if not kind.keys:
            text = f"{source.topic} seems to be {kind.noun}, for which ins_node has no input."
            _settle(source, Fate.LOST, f"{text} {kind.otherwise}")
            continue
        if first and len(keys) == len(kind.keys):
            most = ("one", "two", "three")[len(keys) - 1]
            text = f"{source.topic} seems to be {kind.noun}, and ins_node takes only {most}:"
            _settle(source, Fate.LOST, f"{text} {', '.join(keys)}. {kind.otherwise}")
            continue
        if first:
            keys[_name(source)] = kind.keys[len(keys)]
        key = keys[_name(source)]
        argument, topic = TOPIC_ARGUMENTS[key][0], _NAVSAT_FIXES if key == "gnss" else source.topic
        topic = migration.arguments.setdefault(argument, topic)
        source.node.settle(source.key, Fate.CARRIED, f"{argument}:={topic}")
        if first and not ROS_NAME.fullmatch(topic):
            text = f"{topic} is no topic's name. Fill it in, in the launch line."
            source.node.settle(source.key, Fate.CHECK, text)
        if first and kind.follow_up:
            kind.follow_up(source, key, migration)


def _fitness(source: Source) -> tuple[bool, ...]:
    """Among sources of one kind, those with the most of these come first."""
    if source.message == "imu":
        return source.fuses("vyaw"), source.fuses("ax", "ay", "az"), "raw" in source.words
    named = source.is_navsat_output, source.is_surely_wheels, source.is_plain_odometry
    return *named, source.fuses("vx")


def _settle(source: Source, fate: Fate, text: str) -> None:
    for key in source.own_keys():
        source.node.settle(key, fate, text)
