"""What replay.launch.py gives the node and `ros2 bag play`, so as to agree with `ins replay`."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from ins_node.aids import registry
from ins_node.aids.drivers.reader import Reader
from ins_node.config.launch_line import TOPIC_ARGUMENTS
from ins_node.config.parameters import Config, wanted_inputs
from ins_node.errors import InsError
from ins_node.formats.bag.contents import contents
from ins_node.formats.bag.storage import Channel
from ins_node.formats.bag.topics import choose_topics
from ins_node.formats.messages.outputs import MARKERS_TOPIC, READY_TOPIC, TOPICS
from ins_node.formats.recording.reader import OFF, open_recording

_LAST_MESSAGES_MS = 5000  # the player stays for a heartbeat of Fast DDS, which resends any lost


class Playback(NamedTuple):
    arguments: dict[str, str]  # for ins.launch.py
    parameters: dict[str, Any]  # for the node
    player_words: list[str]  # for ros2 bag play
    markers: str  # the topic to which rviz will listen
    notes: list[str]


def _in_launch_words(sentence: str) -> str:
    def argument(flag: re.Match[str]) -> str:
        name = TOPIC_ARGUMENTS[flag[1].replace("-", "_")][0]
        return f"{name}:={OFF}" if flag[2] else name

    return re.sub(rf"--([\w-]+?)-topic( {OFF})?(, or \w+ in a launch line)?", argument, sentence)


def _check_timing(given: Mapping[str, str]) -> None:
    try:
        sound = 0 < float(given["rate"]) < math.inf and 0 <= float(given["delay"]) < math.inf
    except ValueError:
        sound = False
    if not sound:
        raise InsError("rate must be a number above 0, and delay a number of 0 or more.")


def _choose(
    bag: Path, named: Mapping[str, str], aids: set[str], config: Config
) -> tuple[dict[str, str], dict[str, Any], list[str]]:
    """The bag's topics by the key of their input, the parameters for their drivers, and notes."""
    if find_spec("rosbags") is None:
        return _choose_unread(bag, named, aids, config)
    recording = open_recording(bag, topics=named, aids=aids, config=config)
    return recording.topics, recording.parameters, [*recording.warnings, *recording.notes]


def _choose_unread(
    bag: Path, named: Mapping[str, str], aids: set[str], config: Config
) -> tuple[dict[str, str], dict[str, Any], list[str]]:
    """By names and types alone, where the package that reads messages is not installed."""
    notes = ["Topics are chosen by their names and types alone, until you run `ins extras`."]
    wanted = [key for key in registry.inputs() if key in aids and named.get(key) != OFF]

    def reader_of(key: str, channel: Channel) -> Reader:
        return Reader(key, channel.topic, channel.message_type, config)

    channels = contents(bag).channels
    return choose_topics(bag, channels, named, wanted, notes.append, reader_of, config), {}, notes


def plan(bag: Path, given: Mapping[str, str], parameters: Mapping[str, Any]) -> Playback:
    """`given` are the user's launch arguments, and `parameters` those of their file."""
    _check_timing(given)
    namespace, recorded = given.get("namespace", "").strip("/"), contents(bag).topics

    def resolved(topic: str) -> str:
        return topic if topic.startswith("/") else "/" + f"{namespace}/{topic}".lstrip("/")

    named = {
        key: OFF if given[argument] == OFF else resolved(given[argument])
        for key, (argument, _) in TOPIC_ARGUMENTS.items()
        if given.get(argument)
    }
    switches = registry.switches([key for key, topic in named.items() if topic != OFF])
    config = Config.from_parameters({**parameters, **switches})
    # Another node may make these from what the bag holds.
    live = {key: topic for key, topic in named.items() if topic not in (OFF, *recorded)}
    aids = wanted_inputs(config) - live.keys()
    try:
        topics, drivers, notes = (
            ({}, {}, []) if "imu" in live else _choose(bag, named, aids, config)
        )
    except InsError as error:
        raise InsError(_in_launch_words(str(error))) from None
    notes = [_in_launch_words(note) for note in notes]
    notes += [f"{topic} is not in {bag}, so another node must give it." for topic in live.values()]
    arguments = {TOPIC_ARGUMENTS[key][0]: topic for key, topic in (named | topics).items()}
    notes.append("Using " + " ".join(f"{name}:={topic}" for name, topic in arguments.items()))
    for key, (argument, own) in TOPIC_ARGUMENTS.items():
        passed_over = topics and argument not in arguments and resolved(own) in recorded
        if passed_over or named.get(key) == OFF:
            arguments[argument] = f"unused/{own}"

    # The node's outputs in the bag would mix with those of this run.
    names = MARKERS_TOPIC, READY_TOPIC, *(topic.name for topic in TOPICS.values())
    outputs = {resolved(name) for name in names}
    clashing = sorted(recorded & outputs - {"/tf", "/tf_static", *arguments.values()})
    remappings = [f"/tf:={given['bag_tf']}", *(f"{topic}:=/recorded{topic}" for topic in clashing)]
    # Humble would play a recorded /clock beside its own, and time would leap between the two.
    clock = [] if "/clock" in recorded else ["--clock"]
    timing = ["--rate", given["rate"], "--wait-for-all-acked", str(_LAST_MESSAGES_MS)]
    words = [str(bag), *clock, *timing, "--remap", *remappings]
    markers = resolved(MARKERS_TOPIC) if config.publish.markers.enabled else ""
    return Playback(arguments, switches | drivers, words, markers, notes)
