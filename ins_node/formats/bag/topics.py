"""Chooses which of a bag's topics feeds each input."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path

from ins_node.aids import registry
from ins_node.aids.drivers.reader import Reader, choice_of, how_to_name, message_types
from ins_node.aids.drivers.table import DRIVERS, STANDARD
from ins_node.config.parameters import Config
from ins_node.errors import InsError
from ins_node.formats.bag.storage import Channel
from ins_node.intake.messages import IMU_TOPIC, IMU_TYPE, wrong_type

_TOPICS = {"imu": IMU_TOPIC} | {kind: aid.topic for kind, aid in registry.inputs().items()}
# Ground truth and other estimators' outputs have these inputs' types, so no type says enough.
_BY_NAME = {kind for kind, aid in registry.inputs().items() if aid.by_name}
# A receiver's own message holds both. The first is taken from it only beside the second.
COMES_WITH = {"velocity": "gnss"}
_OWN_OUTPUT = re.compile(r"/ins/(imu|pose|odometry(_local|_ned|_ecef)?|path|fix)$")
_NEVER = "(?!)"


def _patterns(kind: str) -> dict[str, str]:
    patterns = dict.fromkeys(message_types(kind), _NEVER)
    if kind == "imu":
        patterns[IMU_TYPE] = ""
    elif kind in _BY_NAME:
        patterns = dict.fromkeys(patterns, f"^/{_TOPICS[kind]}$")
    else:
        aid = registry.inputs()[kind]
        patterns[aid.message_type] = aid.topic_pattern
        patterns |= {other.message_type: other.topic_pattern for other in aid.other_types}
    own = [d for d in DRIVERS if d.input == kind and d.sign is None and kind not in COMES_WITH]
    return patterns | {message_type: "" for driver in own for message_type in driver.types}


# The types of each input, the usual one first. Some types carry many other things, so each comes
# with what the topic's name has to say.
PATTERNS = {kind: _patterns(kind) for kind in _TOPICS}


def likely(kind: str, message_type: str, topics: Iterable[str]) -> list[str]:
    """Those of some topics of one type that may be meant for an input."""
    pattern, cased = PATTERNS[kind][message_type], str if kind in _BY_NAME else str.lower
    return sorted({t for t in topics if re.search(pattern, cased(t)) and not _OWN_OUTPUT.search(t)})


def choose_topics(
    path: Path,
    channels: Collection[Channel],
    named: Mapping[str, str],
    aids: Collection[str],
    warn: Callable[[str], None],
    reader_of: Callable[[str, Channel], Reader],
    config: Config,
) -> dict[str, str]:
    chosen, spoken_for = {}, _spoken_for(channels, named)
    strays: list[Reader] = []  # of an input's type, but from a sensor of another kind
    for kind in ("imu", *aids):
        of_type = sorted({c.topic for c in channels if c.message_type in PATTERNS[kind]})
        if kind in named:
            chosen[kind] = _named(path, kind, "/" + named[kind].strip("/"), of_type, channels)
            continue
        for topic, message_type, _ in channels:
            usual = "/" + _TOPICS[kind]
            is_usual = topic == usual if kind in _BY_NAME else topic.endswith(usual)
            if is_usual and message_type not in PATTERNS[kind]:
                warn(wrong_type(topic, message_type, PATTERNS[kind]))
        fitting = _fitting(kind, channels, spoken_for, choice_of(kind, config))
        others = [c for c in fitting if reader_of(kind, c).belongs_to]
        if kind != "imu" or others != fitting:
            strays += [reader_of(kind, c) for c in others]
            fitting = [c for c in fitting if c not in others]
        if found := _found(path, kind, fitting, warn):
            chosen[kind] = found
        elif kind == "imu":
            raise _no_imu(path, channels)
    _place(strays, chosen, aids, warn)
    for kind, other in COMES_WITH.items():
        for topic, message_type, _ in channels if kind in aids else ():
            if topic == chosen.get(other) and message_type in PATTERNS[kind]:
                chosen.setdefault(kind, topic)
    return {kind: chosen[kind] for kind in ("imu", *aids) if kind in chosen}


def _spoken_for(channels: Collection[Channel], named: Mapping[str, str]) -> dict[str, str]:
    """The inputs of topics that the user named, or that have the very name of an input."""
    own = {"/" + _TOPICS[kind]: kind for kind in _BY_NAME if kind not in named}
    by_name = {
        topic: own[topic]
        for topic, message_type, _ in channels
        if topic in own and message_type in PATTERNS[own[topic]]
    }
    return by_name | {"/" + topic.strip("/"): kind for kind, topic in named.items()}


def _fitting(
    kind: str, channels: Collection[Channel], spoken_for: Mapping[str, str], driver: str
) -> list[Channel]:
    """By their names and types. The IMU alone may share its topic, for its own heading."""
    taken = [c for c in channels if c.message_type in PATTERNS[kind]]
    fitting = [c for c in taken if likely(kind, c.message_type, [c.topic])]
    free = [c for c in fitting if spoken_for.get(c.topic, kind) == kind]
    free = free or (fitting if kind == "imu" else [])
    by_type = [d for d in DRIVERS if d.input == kind and d.sign is None]
    theirs = {message_type: d.name for d in by_type for message_type in d.types}
    return [c for c in free if theirs.get(c.message_type, STANDARD) == driver] or free


def _place(
    strays: list[Reader], chosen: dict[str, str], aids: Collection[str], warn: Callable[[str], None]
) -> None:
    """One that was all there was for an input feeds the input that it belongs to, if it can."""
    for stray in strays:
        assert stray.driver is not None
        kind, origin = stray.driver.input, f"{stray.topic} comes from {stray.driver.words}"
        cure = f"If it does not, set {stray.parameter} to {STANDARD}."
        is_alone = sum(other.belongs_to == kind for other in strays) == 1
        if is_alone and kind in aids and not chosen.keys() & {kind, stray.key}:
            chosen[kind] = stray.topic
            warn(f"{origin}. So it is used for {kind}, and not for {stray.key}. {cure}")
        elif kind in chosen or kind not in aids:
            warn(f"{origin}. So it is not used for {stray.key}. {cure}")
        else:
            warn(f"{origin}. It is not used, unless you name it with {how_to_name(kind)}.")


def _no_imu(path: Path, channels: Collection[Channel]) -> InsError:
    if own := [c.topic for c in channels if c.message_type == IMU_TYPE]:
        return InsError(
            f"The only {IMU_TYPE} in {path} is this node's own output, "
            f"{_listed(own)}. To use it all the same, name it with --imu-topic."
        )
    others = _listed(f"{c.topic} ({c.message_type})" for c in channels)
    return InsError(f"{path} has no {IMU_TYPE} messages. Its topics: {others}.")


def _named(
    path: Path, kind: str, topic: str, of_type: list[str], channels: Collection[Channel]
) -> str:
    if topic in of_type:
        return topic
    actual = _listed(c.message_type for c in channels if c.topic == topic)
    cause = "has no messages" if actual == "none" else f"holds {actual}"
    raise InsError(
        f"{_flag(kind)}: {topic} {cause} in {path}. "
        f"Its topics of type {' or '.join(PATTERNS[kind])}: {_listed(of_type)}."
    )


def _found(
    path: Path, kind: str, channels: Collection[Channel], warn: Callable[[str], None]
) -> str | None:
    for rank, message_type in enumerate(PATTERNS[kind]):
        topics = sorted({c.topic for c in channels if c.message_type == message_type})
        if len(topics) == 1:
            return topics[0]
        several = f"{path} has several {message_type} topics: {_listed(topics)}."
        defaults = [topic for topic in topics if topic.endswith("/" + _TOPICS[kind])]
        if len(defaults) == 1:
            warn(f"{several} {defaults[0]} was used; {_flag(kind)} chooses another.")
            return defaults[0]
        if topics and rank and kind != "imu":  # no reason to refuse a bag that does well without
            warn(f"{several} None was used; choose one with {_flag(kind)}.")
        elif topics:
            or_none = "" if kind == "imu" else f", or go without by {_flag(kind)} none"
            raise InsError(f"{several} Choose one with {_flag(kind)}{or_none}.")
    return None


def _flag(kind: str) -> str:
    return f"--{kind.replace('_', '-')}-topic"


def _listed(names: Iterable[str]) -> str:
    return f"{', '.join(sorted(set(names))) or 'none':.1000}"
