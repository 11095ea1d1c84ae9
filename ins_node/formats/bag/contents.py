"""What a launch file must know of a bag before `ros2 bag play` gets it."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import yaml

from ins_node.formats.bag.files import BagFiles
from ins_node.formats.bag.parts import METADATA


class Contents(NamedTuple):
    topics: set[str]  # those that have messages
    is_mcap: bool


def contents(bag: Path) -> Contents:
    """From its metadata where that is sound, since counting may have to read the whole bag."""
    try:
        listed = yaml.safe_load((bag / METADATA).read_bytes())["rosbag2_bagfile_information"]
        counted = listed["topics_with_message_count"]
        topics = {each["topic_metadata"]["name"] for each in counted if each["message_count"]}
        return Contents(topics, listed["storage_identifier"] == "mcap")
    except (OSError, yaml.YAMLError, LookupError, TypeError):
        files = BagFiles(bag, lambda warning: None)
    topics = {c.topic for storage in files.storages for c, count in storage.counts.items() if count}
    return Contents(topics, any(".mcap" in path.suffixes for path in files.paths))
