"""The old nodes' settings, what becomes of each, and the set-up that is built from them."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

_Value = TypeVar("_Value", bool, float, str)


class Fate(enum.Enum):
    """The gravest come first. Each value heads its part of the account."""

    LOST = "Not carried over"
    CHECK = "To check"
    CARRIED = "Carried over"
    UNNEEDED = "Not needed"


class Line(NamedTuple):
    """What became of one key. One with no key is about its node, or about the whole set-up."""

    node: str
    key: str
    fate: Fate
    text: str


@dataclass
class OldNode:
    """One filter, or navsat_transform_node. A key is open until a line names it."""

    name: str
    values: dict[str, Any]
    namespace: str = ""
    lines: list[Line] = field(default_factory=list)
    unreadable: set[str] = field(default_factory=set)

    def get(self, key: str, default: _Value) -> _Value:
        """A value of the default's type. Any other gets a line, and the default stands in."""
        value: Any = self.values.get(key, default)
        value = float(value) if is_number(value) else value
        value = value.strip() if isinstance(value, str) else value
        if value != "" and isinstance(value, type(default)):
            return value
        wanted = {bool: "true or false", float: "a number", str: "a name"}[type(default)]
        self.refuse(key, wanted)
        return default

    def numbers(self, key: str, count: int) -> list[float] | None:
        """The first of a list. ROS 1 let a datum go on with the names of frames."""
        value = self.values.get(key)
        if isinstance(value, list) and sum(map(is_number, value[:count])) == count:
            return [float(item) for item in value[:count]]
        self.refuse(key, f"a list of {count} numbers")
        return None

    def refuse(self, key: str, wanted: str) -> None:
        if key in self.values and key not in self.unreadable:
            value = self.values[key]
            shown = "It is empty," if value is None else f"It is {value!r:.80},"
            text = f"{shown} not {wanted}, and was left out. Write its value and migrate again."
            self.settle(key, Fate.CHECK, text)
            self.unreadable.add(key)

    def settle(self, key: str, fate: Fate, text: str) -> None:
        """Says what became of a key, if the node has it."""
        if key in self.values and key not in self.unreadable:
            self.lines.append(Line(self.name, key, fate, text))

    def remark(self, key: str, fate: Fate, text: str) -> None:
        """As `settle`, but it also stands where the key was left to its default."""
        self.lines.append(Line(self.name, key if key in self.values else "", fate, text))

    def open_keys(self) -> list[str]:
        settled = {line.key for line in self.lines}
        return [key for key in self.values if key not in settled]


@dataclass
class Migration:
    """Our parameters by dotted name, the launch file's arguments, and the account."""

    parameters: dict[str, Any] = field(default_factory=dict)
    arguments: dict[str, str] = field(default_factory=dict)
    lines: list[Line] = field(default_factory=list)

    def carry(self, node: OldNode, key: str, parameters: dict[str, Any], remark: str = "") -> None:
        """Sets parameters for a key, unless another node has set them otherwise."""
        if key in node.unreadable:
            return
        held = {name: self.parameters.setdefault(name, value) for name, value in parameters.items()}
        shown = ", ".join(f"{name}: {spelt(value)}" for name, value in held.items())
        if held == parameters:
            node.settle(key, Fate.CARRIED, f"{shown}. {remark}".strip())
        else:
            node.remark(key, Fate.CHECK, f"The filters disagree, and the first gave {shown}.")

    def remark(self, fate: Fate, text: str) -> None:
        self.lines.append(Line("", "", fate, text))

    @property
    def is_whole(self) -> bool:
        return all(line.fate is not Fate.LOST for line in self.lines)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def spelt(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)
