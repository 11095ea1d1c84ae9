"""Writes a ROS parameter file that both the node and the replay read."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from ins_node.config.parameters import Config


def write_parameter_file(path: Path, parameters: Mapping[str, Any], notes: Iterable[str]) -> None:
    """`parameters` have dotted names. Each note becomes a comment at the top."""
    # Through the schema, since ROS refuses 1 where it expects 1.0.
    typed = Config.from_parameters(parameters).parameters()
    nested: dict[str, Any] = {}
    for name, value in typed.items():
        if parameters.get(name) is not None:
            *groups, last = name.split(".")
            place = nested
            for group in groups:
                place = place.setdefault(group, {})
            place[last] = value
    comments = "".join(f"# {line}\n" for note in notes for line in textwrap.wrap(note, 98))
    body = yaml.safe_dump({"/**": {"ros__parameters": nested}}, sort_keys=False)
    path.write_text(comments + body, encoding="utf-8")
