"""What a launch file must know of a bag before `ros2 bag play` gets it."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import yaml

from ins_node.formats.bag.files import BagFiles
from ins_node.formats.bag.parts import METADATA
from ins_node.formats.bag.storage import Channel, channel


class Contents(NamedTuple):
    channels: set[Channel]  # those that have messages
    is_mcap: bool

    @property
    def topics(self) -> set[str]:
        return {each.topic for each in self.channels}


def contents(bag: Path) -> Contents:
    """From its metadata where that is sound, since counting may have to read the whole bag."""
    try:
        listed = yaml.safe_load((bag / METADATA).read_bytes())["rosbag2_bagfile_information"]
        counted = listed["topics_with_message_count"]
        topics = [each["topic_metadata"] for each in counted if each["message_count"]]
        channels = {channel(each["name"], each["type"], "cdr") for each in topics}
        return Contents(channels, listed["storage_identifier"] == "mcap")
    except (OSError, yaml.YAMLError, LookupError, TypeError, AttributeError):
        files = BagFiles(bag, lambda warning: None)
    channels = {c for storage in files.storages for c, count in storage.counts.items() if count}
    return Contents(channels, any(".mcap" in path.suffixes for path in files.paths))
