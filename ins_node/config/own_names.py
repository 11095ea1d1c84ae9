"""Tells a slip in the name of one of our parameters from a parameter of another node."""

from __future__ import annotations

import difflib
import re
from functools import cache

from ins_node.config import schema
from ins_node.config.parameters import Config

_ALIKE = 0.85  # one wrong letter in seven
# Each ends one of our names, and is as likely to be the whole name of another node's parameter.
_COMMON = (
    "mode",
    "frame",
    "map",
    "odom",
    "base_link",
    "method",
    "window",
    "delay",
    "duration",
    "predict",
    "spread",
    "max_sigma",
    "min_status",
)
# Other nodes use these words too, as navsat_transform_node does the first. Only a near miss of a
# whole name in them is ours.
_SHARED_GROUPS = ("datum.", "memory.", "require.")


@cache
def parameters() -> dict[str, schema.Parameter]:
    return {name: parameter for name, parameter, _ in schema.walk(Config())}


def _words(name: str) -> list[str]:
    return re.split(r"[-._ /]+", name.lower())


def is_meant_for_us(name: str) -> bool:
    """True for our names, for any in our groups, and for ours misspelt or wrongly indented."""
    known, words = parameters(), _words(name)
    own = [ours for ours in known if not ours.startswith(_SHARED_GROUPS)]
    if any(ours.partition(".")[0] == name.partition(".")[0] for ours in own):
        return True
    shortened = [ours for ours in own if ours.endswith("." + name)]
    if len(shortened) == 1 and name not in _COMMON:
        return True
    for ours in known:
        ratio = difflib.SequenceMatcher(None, "".join(words), "".join(_words(ours))).ratio()
        if ratio == 1.0 or (ratio >= _ALIKE and len(words) == len(_words(ours))):
            return True
    return any(name.endswith("." + ours) for ours in known if "." in ours)
