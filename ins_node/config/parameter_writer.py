"""Writes a ROS parameter file that both the node and the replay read."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from ins_node.config.parameters import Config


def as_yaml(parameters: Mapping[str, Any]) -> str:
    """`parameters` have dotted names."""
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
    return yaml.safe_dump({"/**": {"ros__parameters": nested}}, sort_keys=False)


def write_parameter_file(path: Path, parameters: Mapping[str, Any], notes: Iterable[str]) -> None:
    """Each note becomes a comment at the top."""
    comments = "".join(f"# {line}\n" for note in notes for line in textwrap.wrap(note, 98))
    path.write_text(comments + as_yaml(parameters), encoding="utf-8")
