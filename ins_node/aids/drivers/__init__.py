"""Drivers that do not publish what ROS defines: how each is recognised, and how it is read.

`table` lists them. `reader` applies that to a topic, for the node, bags and `ins doctor` alike.
"""

from __future__ import annotations

from typing import Any

from ins_node.aids.drivers.table import AUTO, DRIVERS, STANDARD
from ins_node.config.schema import choice


def parameter(*inputs: str) -> Any:
    """The `driver` of the group of parameters that these inputs share."""
    names = (d.name for d in DRIVERS if d.input in inputs and d.read)
    return choice(
        dict.fromkeys([AUTO, STANDARD, *names]),
        "Whose conventions its messages follow. `standard` is ROS's, and `auto` recognises others.",
    )
