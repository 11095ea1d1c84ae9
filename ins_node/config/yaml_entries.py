"""YAML as a flat list of entries, within limits and without YAML 1.1's surprises."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml

from ins_node.errors import InsError

# Each is far beyond a whole robot's parameter file.
MAX_BYTES = 1 << 20  # PyYAML is slow, so a wrong file is refused unparsed
MAX_DEPTH = 32  # levels: parsing recurses, and must stay within Python's stack
MAX_VALUES = 20_000  # with aliases expanded, since a few lines of them can stand for billions

PLAIN = "plain"  # the tag of a scalar with neither quotes nor a tag
_TAG = "tag:yaml.org,2002:"
_WORDS = {
    **dict.fromkeys(["", "~", "null"]),
    **dict.fromkeys(["true", "yes", "on"], True),
    **dict.fromkeys(["false", "no", "off"], False),
}
INTEGER = re.compile(r"[-+]?[0-9]{1,100}")  # longer ones become floats: int() refuses huge ones
FLOAT = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")


class Entry(NamedTuple):
    """A scalar or a list, and the keys that lead to it."""

    keys: tuple[str, ...]
    node: yaml.Node
    line: int


class _LimitError(Exception):
    """The line and the cause."""


class _Composer(yaml.BaseLoader):
    depth = count = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        self.count += 1
        if self.depth > MAX_DEPTH:
            raise _LimitError(self.line + 1, f"it is nested more than {MAX_DEPTH} levels deep")
        if self.count > MAX_VALUES:
            raise _LimitError(self.line + 1, f"more than {MAX_VALUES} values")
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        return PLAIN if kind is yaml.ScalarNode and implicit[0] else _TAG + "str"


class YamlText:
    """Parsed YAML. `source` names it in errors."""

    def __init__(self, text: str, source: str) -> None:
        self._source = source
        self._visits = 0
        text = self._spaced(text)
        try:
            self.documents = list(yaml.compose_all(text, _Composer))
        except _LimitError as error:
            raise self.error(*error.args) from None
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            cause = ", ".join(part for part in (error.context, error.problem) if part)
            raise self.error(line, f"not valid YAML: {cause:.200}") from None
        except (yaml.YAMLError, ValueError, OverflowError) as error:
            line = text.count("\n", 0, getattr(error, "position", 0)) + 1
            raise self.error(line, f"not valid YAML: {str(error).splitlines()[0]}") from None

    def error(self, line: int, cause: str) -> InsError:
        return InsError(f"{self._source}, line {line}: {cause}.")

    def entries(self, node: yaml.Node, keys: tuple[str, ...] = ()) -> Iterator[Entry]:
        """Everything below `node`, repeated keys included."""
        if isinstance(node, yaml.MappingNode):
            yield from self._mapping(node, keys, len(keys))
        else:
            yield Entry(keys, node, _line(node))

    def value(self, node: yaml.Node, depth: int = 0) -> Any:
        self._visit(node, depth)
        if isinstance(node, yaml.SequenceNode):
            return [self.value(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            raise self.error(_line(node), "a list may hold only plain values, not 'name: value'")
        if node.tag == _TAG + "str":
            return node.value
        if node.tag != PLAIN and node.tag.removeprefix(_TAG) not in ("int", "float", "bool"):
            raise self.error(_line(node), f"the tag {node.tag!r:.80} is not supported")
        return self._scalar(node.value, _line(node))

    def _mapping(self, node: yaml.Node, keys: tuple[str, ...], depth: int) -> Iterator[Entry]:
        merged: list[yaml.Node] = []
        taken: set[str] = set()
        self._visit(node, depth)
        for key, value in node.value:
            self._visit(key, depth)
            if not isinstance(key, yaml.ScalarNode):
                raise self.error(_line(key), "a key must be a name")
            if key.value == "<<":
                merged += value.value if isinstance(value, yaml.SequenceNode) else [value]
                continue
            taken.add(key.value)
            if isinstance(value, yaml.MappingNode) and value.value:
                yield from self._mapping(value, (*keys, key.value), depth + 1)
            elif isinstance(value, yaml.MappingNode):
                empty = yaml.ScalarNode(PLAIN, "", key.start_mark, key.end_mark)
                yield Entry((*keys, key.value), empty, _line(key))
            else:
                yield Entry((*keys, key.value), value, _line(key))
        for other in merged:
            if not isinstance(other, yaml.MappingNode):
                raise self.error(_line(other), "'<<' must name a mapping")
            entries = list(self._mapping(other, keys, depth + 1))
            yield from [entry for entry in entries if entry.keys[len(keys)] not in taken]
            taken |= {entry.keys[len(keys)] for entry in entries}

    def _visit(self, node: yaml.Node, depth: int) -> None:
        self._visits += 1
        if depth > MAX_DEPTH:
            raise self.error(_line(node), f"aliases nest more than {MAX_DEPTH} levels deep")
        if self._visits > MAX_VALUES:
            raise self.error(_line(node), f"more than {MAX_VALUES} values, counting aliases")

    def _scalar(self, text: str, line: int) -> Any:
        if text.lower() in _WORDS:
            return _WORDS[text.lower()]
        if re.match("[\u2018\u2019\u201c\u201d\u201e]", text):
            raise self.error(line, f"{text:.80} has typographic quotes; use plain ones")
        number = text.replace("\u2212", "-")
        if INTEGER.fullmatch(number):
            # The node would take it as octal, so reading it as decimal here would disagree.
            if re.fullmatch("[-+]?0[0-7]+", number) and int(number, 8) != int(number):
                cause = f"ROS reads {text} as the octal number {int(number, 8)}"
                raise self.error(line, f"{cause}; write {int(number)} without the leading zero")
            return int(number)
        return float(number) if FLOAT.fullmatch(number) else text

    def _spaced(self, text: str) -> str:
        """PyYAML refuses tabs even where YAML allows them."""
        text = text.replace("\xa0", " ").rstrip("\x1a")
        if tab := re.search(r"^ *\t[ \t]*[^#\s]", text, re.MULTILINE):
            line = text.count("\n", 0, tab.start()) + 1
            raise self.error(line, "it is indented with a tab; YAML needs spaces")
        return text.replace("\t", " ")


def _line(node: yaml.Node) -> int:
    return int(node.start_mark.line) + 1
