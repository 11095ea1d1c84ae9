"""The shipped rviz configuration, adapted to the node's frames and the vehicle's size."""

from __future__ import annotations

import re
from typing import Any

from ins_node.config.parameters import Config

_POWERS_OF_SIZE = {"Distance": 1, "Marker Scale": 1, "Line Width": 1, "Scale": -1}


def adapted(view: Any, config: Config) -> Any:
    """`view` is config/ins.rviz as YAML reads it, or any part of that."""
    if isinstance(view, list):
        return [adapted(each, config) for each in view]
    if not isinstance(view, dict):
        return view
    names, world = vars(config.frames), config.publish.world(config.frames)
    own = {
        "Fixed Frame": world,
        "Target Frame": config.frames.base_link,
        "Filter (whitelist)": f"^({'|'.join(map(re.escape, names.values()))})$",
        "Frames": {name: {"Value": name == world} for name in names.values()},
    }
    for key in view.keys() & _POWERS_OF_SIZE.keys():
        own[key] = view[key] * config.publish.markers.size ** _POWERS_OF_SIZE[key]
    return {key: own[key] if key in own else adapted(value, config) for key, value in view.items()}
