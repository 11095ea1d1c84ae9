"""Chooses which of a bag's topics feeds each input."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path

from ins_node.aids import registry
from ins_node.errors import InsError
from ins_node.formats.bag.storage import Channel
from ins_node.intake.messages import IMU_TOPIC, IMU_TYPE, wrong_type

_TOPICS = {"imu": IMU_TOPIC} | {kind: aid.topic for kind, aid in registry.inputs().items()}
# The types of each input, the usual one first. Some types carry many other things, so each comes
# with what the topic's name has to say.
PATTERNS = {"imu": {IMU_TYPE: ""}} | {
    kind: {aid.message_type: aid.topic_pattern}
    | {other.message_type: other.topic_pattern for other in aid.other_types}
    for kind, aid in registry.inputs().items()
}
# Ground truth and other estimators' outputs have these inputs' types, so no type says enough.
_BY_NAME = {kind for kind, aid in registry.inputs().items() if aid.by_name}
_OWN_OUTPUT = re.compile(r"/ins/(imu|pose|odometry(_local|_ned|_ecef)?|path|fix)$")


def likely(kind: str, message_type: str, topics: Iterable[str]) -> list[str]:
    """Those of some topics of one type that may be meant for an input."""
    pattern = f"^/{_TOPICS[kind]}$" if kind in _BY_NAME else PATTERNS[kind][message_type]
    return sorted(
        {t for t in topics if re.search(pattern, t.lower()) and not _OWN_OUTPUT.search(t)}
    )


def choose_topics(
    path: Path,
    channels: Collection[Channel],
    named: Mapping[str, str],
    aids: Iterable[str],
    warn: Callable[[str], None],
) -> dict[str, str]:
    chosen, spoken_for = {}, _spoken_for(channels, named)
    for kind in ("imu", *aids):
        of_type = sorted({c.topic for c in channels if c.message_type in PATTERNS[kind]})
        if kind in named:
            chosen[kind] = _named(path, kind, "/" + named[kind].strip("/"), of_type, channels)
        elif kind in _BY_NAME:
            if spoken_for.get("/" + _TOPICS[kind]) == kind:
                chosen[kind] = "/" + _TOPICS[kind]
        elif topic := _found(path, kind, _free(kind, channels, spoken_for), warn):
            chosen[kind] = topic
        elif kind == "imu" and of_type:
            raise InsError(
                f"The only {IMU_TYPE} in {path} is this node's own output, "
                f"{_listed(of_type)}. To use it all the same, name it with --imu-topic."
            )
        elif kind == "imu":
            others = _listed(f"{c.topic} ({c.message_type})" for c in channels)
            raise InsError(f"{path} has no {IMU_TYPE} messages. Its topics: {others}.")
        for topic, message_type, _ in channels if kind not in named else ():
            usual = (
                topic == "/" + _TOPICS[kind]
                if kind in _BY_NAME
                else topic.endswith("/" + _TOPICS[kind])
            )
            if usual and message_type not in PATTERNS[kind]:
                warn(wrong_type(topic, message_type, PATTERNS[kind]))
    return chosen


def _spoken_for(channels: Collection[Channel], named: Mapping[str, str]) -> dict[str, str]:
    """The inputs of topics that the user named, or that have the very name of an input."""
    own = {"/" + _TOPICS[kind]: kind for kind in _BY_NAME if kind not in named}
    by_name = {
        topic: own[topic]
        for topic, message_type, _ in channels
        if topic in own and message_type in PATTERNS[own[topic]]
    }
    return by_name | {"/" + topic.strip("/"): kind for kind, topic in named.items()}


def _free(kind: str, channels: Collection[Channel], spoken_for: Mapping[str, str]) -> list[Channel]:
    """The IMU alone may share its topic, with its own orientation as a heading."""
    free = [channel for channel in channels if channel.topic not in spoken_for]
    shares = kind == "imu" and not any(channel.message_type == IMU_TYPE for channel in free)
    return list(channels) if shares else free


def _named(
    path: Path, kind: str, topic: str, of_type: list[str], channels: Collection[Channel]
) -> str:
    if topic in of_type:
        return topic
    actual = _listed(c.message_type for c in channels if c.topic == topic)
    cause = "has no messages" if actual == "none" else f"holds {actual}"
    raise InsError(
        f"--{kind.replace('_', '-')}-topic: {topic} {cause} in {path}. "
        f"Its topics of type {' or '.join(PATTERNS[kind])}: {_listed(of_type)}."
    )


def _found(
    path: Path, kind: str, channels: Collection[Channel], warn: Callable[[str], None]
) -> str | None:
    for rank, message_type in enumerate(PATTERNS[kind]):
        of_type = [c.topic for c in channels if c.message_type == message_type]
        if len(topics := likely(kind, message_type, of_type)) == 1:
            return topics[0]
        several = f"{path} has several {message_type} topics: {_listed(topics)}."
        defaults = [topic for topic in topics if topic.endswith("/" + _TOPICS[kind])]
        if len(defaults) == 1:
            warn(f"{several} {defaults[0]} was used; --{kind}-topic chooses another.")
            return defaults[0]
        if topics and rank:  # no reason to refuse a bag that does well without them
            warn(f"{several} None was used; choose one with --{kind}-topic.")
        elif topics:
            or_none = "" if kind == "imu" else f", or go without by --{kind}-topic none"
            raise InsError(f"{several} Choose one with --{kind}-topic{or_none}.")
    return None


def _listed(names: Iterable[str]) -> str:
    return f"{', '.join(sorted(set(names))) or 'none':.1000}"
