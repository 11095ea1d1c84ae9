"""The parameters for people to read: as a list, and as a commented file to start from."""

from __future__ import annotations

import difflib
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import yaml

from ins_node.aids import registry
from ins_node.config import schema
from ins_node.config.parameters import Config
from ins_node.errors import InsError

_WIDTH = 96
_ALWAYS_SET = ("vehicle", "imu.grade")  # all users choose these, and ROS refuses an empty file
_PREFACE = """\
# Parameters of ins_node, for `ins replay --config`, `ins node --config` or the launch file.
# To change one, remove the # before its name. The value shown is the one in force without it.
# A name with no value is unset. Angles are degrees.
/**:
  ros__parameters:
"""


def _text(value: object) -> str:
    dumped: str = yaml.safe_dump([value], default_flow_style=True, width=10**6)
    return "" if value is None else dumped.strip()[1:-1]


def _described(
    given: Mapping[str, Any], words: Sequence[str]
) -> Iterator[tuple[str, str, list[str]]]:
    """The name, the value in force and the description of those that hold one of the words."""
    config = Config.from_parameters(given)
    in_force = config.parameters()
    for word in words:
        if not any(word.lower() in name for name in in_force):
            nearest = difflib.get_close_matches(word, in_force, n=1, cutoff=0)[0]
            raise InsError(f"No parameter has {word!r:.80} in its name. The nearest is {nearest}.")
    for name, parameter, _ in schema.walk(config):
        wanted = (
            any(word.lower() in name for word in words) if words else not registry.is_further(name)
        )
        if wanted or name in given:
            text = f"{parameter.description} It takes {parameter.allowed}."
            yield name, _text(in_force[name]), textwrap.wrap(text, _WIDTH - 6)


def as_list(given: Mapping[str, Any], words: Sequence[str] = ()) -> str:
    """`given` are the parameters that the user has set, by dotted name."""
    lines = []
    for name, value, description in _described(given, words):
        if not words or any(word.lower() in name for word in words):
            lines.append(f"{name}: {value or 'unset'}" + "  (set by you)" * (name in given))
            lines += [f"    {line}" for line in description]
    further = ", ".join(module.name for module in registry.modules() if module.number > 1)
    if further and not words:
        note = f"Further sources have the same parameters as the first of their kind: {further}."
        lines += ["", *textwrap.wrap(note, _WIDTH)]
    return "\n".join(lines)


def as_template(given: Mapping[str, Any], words: Sequence[str] = ()) -> str:
    """Loading it gives the same parameters as `given`."""
    defaults = Config().parameters()
    given = {name: defaults[name] for name in _ALWAYS_SET} | {**given}
    entries = list(_described(given, words))
    entries.sort(key=lambda entry: entry[0] not in _ALWAYS_SET)
    blocks = []
    for name, value, description in entries:
        line = f"{'' if name in given and value else '# '}{name}: {value}".rstrip()
        blocks.append("".join(f"    ## {each}\n" for each in description) + f"    {line}\n")
    return _PREFACE + "\n".join(blocks).rstrip()
