"""Turns annotated dataclasses into the one schema behind ROS declarations, checks and docs."""

from __future__ import annotations

import dataclasses
import difflib
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, TypeVar

from ins_node.errors import InsError

_Group = TypeVar("_Group")


@dataclass(frozen=True)
class Parameter:
    """What one parameter may hold. A default of None means that it may stay unset."""

    kind: Literal["number", "integer", "vector", "flag", "text"]
    default: Any
    description: str
    unit: str = ""
    bounds: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()

    @property
    def allowed(self) -> str:
        if self.choices:
            return "one of " + ", ".join(self.choices)
        if self.bounds is None:
            return "true or false" if self.kind == "flag" else "a name"
        noun = {"number": "a number", "integer": "a whole number", "vector": "three numbers"}
        low, high = self.bounds
        return f"{noun[self.kind]} from {low:g} to {high:g} {self.unit}".rstrip()

    def check(self, name: str, value: Any) -> Any:
        """The value in its proper type, or an error that names the parameter."""
        if value is None and self.default is None:
            return None
        try:
            return self._convert(value)
        except (TypeError, ValueError, OverflowError):
            raise InsError(f"{name} must be {self.allowed}, not {value!r:.80}.") from None

    def _convert(self, value: Any) -> Any:
        if self.kind == "flag" and isinstance(value, bool):
            return value
        if self.kind == "text" and isinstance(value, str):
            text = value.strip()
            if text in self.choices or (text and not self.choices and "\0" not in text):
                return text
        if self.kind == "number":
            return self._number(value)
        if self.kind == "integer" and self._number(value).is_integer():
            return int(self._number(value))
        if self.kind == "vector" and not isinstance(value, str | Mapping) and len(value) == 3:
            return tuple(self._number(item) for item in value)
        raise ValueError

    def _number(self, value: Any) -> float:
        # Text is taken because YAML 1.1 reads 1e-3 as text.
        if isinstance(value, bool) or not isinstance(value, Real | str):
            raise TypeError
        low, high = self.bounds or (-math.inf, math.inf)
        if not low <= float(value) <= high:
            raise ValueError
        return float(value)


def _field(parameter: Parameter) -> Any:
    return dataclasses.field(default=parameter.default, metadata={"parameter": parameter})


def number(default: float | None, low: float, high: float, unit: str, description: str) -> Any:
    return _field(Parameter("number", default, description, unit, (low, high)))


def integer(default: int, low: int, high: int, description: str) -> Any:
    return _field(Parameter("integer", default, description, "", (low, high)))


def vector(limit: float, unit: str, description: str) -> Any:
    return _field(Parameter("vector", None, description, unit, (-limit, limit)))


def flag(default: bool, description: str) -> Any:
    return _field(Parameter("flag", default, description))


def text(default: str | None, description: str) -> Any:
    return _field(Parameter("text", default, description))


def choice(choices: Iterable[str], description: str) -> Any:
    """The first choice is the default."""
    options = tuple(choices)
    return _field(Parameter("text", options[0], description, choices=options))


def walk(group: Any, prefix: str = "") -> Iterator[tuple[str, Parameter, Any]]:
    """Every dotted name below a group, with its definition and its value there."""
    for field in dataclasses.fields(group):
        value = getattr(group, field.name)
        if "parameter" in field.metadata:
            yield prefix + field.name, field.metadata["parameter"], value
        else:
            yield from walk(value, f"{prefix}{field.name}.")


def flatten(values: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """Nested mappings as one mapping with dotted names."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        name = f"{prefix}{key}"
        part = flatten(value, name + ".") if isinstance(value, Mapping) else {name: value}
        for twice in part.keys() & flat.keys():
            raise InsError(f"The parameter {twice} is given twice.")
        flat |= part
    return flat


def updated(group: _Group, values: Mapping[str, Any]) -> _Group:
    """A copy of `group` with checked values, given by dotted name."""
    known = {name: parameter for name, parameter, _ in walk(group)}
    for name, value in values.items():
        if name not in known:
            if value is None and any(other.startswith(name + ".") for other in known):
                continue  # a heading whose entries are all commented out
            by_last_part = [other for other in known if other.endswith("." + name)]
            nearest = by_last_part or difflib.get_close_matches(name, known, n=1, cutoff=0)
            raise InsError(f"Unknown parameter {name!r:.80}. The nearest is {nearest[0]}.")
        group = _replaced(group, name, known[name].check(name, value))
    return group


def _replaced(group: Any, name: str, value: Any) -> Any:
    head, _, rest = name.partition(".")
    inner = _replaced(getattr(group, head), rest, value) if rest else value
    return dataclasses.replace(group, **{head: inner})
