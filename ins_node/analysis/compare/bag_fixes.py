"""The fixes in a bag. Unlike a recording to replay, it need not hold an IMU."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ins_node._types import Array
from ins_node.aids import registry
from ins_node.aids.control_status import POSITION, SENSOR
from ins_node.errors import InsError
from ins_node.formats.bag import decoding
from ins_node.formats.bag.compression import DamagedError, require
from ins_node.formats.bag.files import BagFiles
from ins_node.navigator.aid_queue import measured_place

_FIX = next(given for e in registry.having(POSITION, SENSOR) if (given := e.source.input))


def _chosen(path: Path, topics: list[str], named: str | None) -> str:
    if not topics:
        raise InsError(f"{path} has no {_FIX.message_type} messages to compare with.")
    matching = [topic for topic in topics if not named or topic.strip("/") == named.strip("/")]
    if len(matching) != 1:
        raise InsError(f"Choose the fixes in {path} with --gnss-topic: {', '.join(topics):.1000}.")
    return matching[0]


def read_fixes(path: Path, named: str | None, warn: Callable[[str], None]) -> dict[str, Array]:
    files = BagFiles(path, warn)
    require("rosbags")
    channels = {c for part in files.storages for c in part.counts}
    channels = {channel for channel in channels if channel.message_type == _FIX.message_type}
    topic = _chosen(path, sorted({channel.topic for channel in channels}), named)
    channels = {channel for channel in channels if channel.topic == topic}
    stamps_ns, places, damaged = [], [], 0
    for storage in files.storages:
        for _, channel, payload in storage.messages(channels):
            try:
                fix = _FIX.from_message(decoding.decode(channel, payload))
            except (DamagedError, ValueError):
                damaged += 1
                continue
            if place := measured_place(fix):
                stamps_ns.append(fix.stamp_ns)
                places.append(place)
    if damaged:
        warn(f"{damaged} of the messages on {topic} in {path} cannot be decoded.")
    if not places:
        raise InsError(f"No message on {topic} in {path} holds a valid fix.")
    lat, lon, height_m = np.array(places).T
    return {
        "time": np.array(stamps_ns, np.int64),
        "latitude": np.degrees(lat),
        "longitude": np.degrees(lon),
        "altitude": height_m,
    }
