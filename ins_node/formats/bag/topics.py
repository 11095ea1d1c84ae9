"""Chooses which of a bag's topics feeds each input."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path

from ins_node.aids import registry
from ins_node.errors import InsError
from ins_node.formats.bag.storage import Channel
from ins_node.intake.messages import IMU_TOPIC, IMU_TYPE

_INPUTS = {"imu": (IMU_TOPIC, IMU_TYPE)} | {
    kind: (aid.topic, aid.message_type) for kind, aid in registry.inputs().items()
}
_OWN_OUTPUT = re.compile(r"/ins/(imu|pose|odometry|odometry_ned|odometry_ecef|path|fix)$")
# Some types carry many other things, so the name has to say what it is.
_PLAIN_NAMES = {key: re.compile(given.topic_pattern) for key, given in registry.inputs().items()}


def choose_topics(
    path: Path,
    channels: Collection[Channel],
    named: Mapping[str, str],
    aids: Iterable[str],
    warn: Callable[[str], None],
) -> dict[str, str]:
    chosen = {}
    for kind in ("imu", *aids):
        of_type = sorted({c.topic for c in channels if c.message_type == _INPUTS[kind][1]})
        if kind in named:
            chosen[kind] = _named(path, kind, "/" + named[kind].strip("/"), of_type, channels)
        elif topic := _found(path, kind, of_type, warn):
            chosen[kind] = topic
        elif kind == "imu" and of_type:
            raise InsError(
                f"The only {IMU_TYPE} in {path} is this node's own output, "
                f"{_listed(of_type)}. To use it all the same, name it with --imu-topic."
            )
        elif kind == "imu":
            others = _listed(f"{c.topic} ({c.message_type})" for c in channels)
            raise InsError(f"{path} has no {IMU_TYPE} messages. Its topics: {others}.")
    return chosen


def _named(
    path: Path, kind: str, topic: str, of_type: list[str], channels: Collection[Channel]
) -> str:
    if topic in of_type:
        return topic
    actual = _listed(c.message_type for c in channels if c.topic == topic)
    cause = "has no messages" if actual == "none" else f"holds {actual}"
    raise InsError(
        f"--{kind}-topic: {topic} {cause} in {path}. "
        f"Its topics of type {_INPUTS[kind][1]}: {_listed(of_type)}."
    )


def _found(path: Path, kind: str, of_type: list[str], warn: Callable[[str], None]) -> str | None:
    default, message_type = _INPUTS[kind]
    topics = [topic for topic in of_type if not _OWN_OUTPUT.search(topic)]
    if kind in _PLAIN_NAMES:
        topics = [topic for topic in topics if _PLAIN_NAMES[kind].search(topic.lower())]
    if len(topics) <= 1:
        return topics[0] if topics else None
    several = f"{path} has several {message_type} topics: {_listed(topics)}."
    defaults = [topic for topic in topics if topic.endswith("/" + default)]
    if len(defaults) != 1:
        or_none = "" if kind == "imu" else f", or go without by --{kind}-topic none"
        raise InsError(f"{several} Choose one with --{kind}-topic{or_none}.")
    warn(f"{several} {defaults[0]} was used; --{kind}-topic chooses another.")
    return defaults[0]


def _listed(names: Iterable[str]) -> str:
    return f"{', '.join(sorted(set(names))) or 'none':.1000}"
