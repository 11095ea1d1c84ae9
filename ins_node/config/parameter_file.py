"""Reads ROS parameter files and NAME=VALUE assignments into dotted names, values unchecked."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from ins_node.config import kalibr, own_names
from ins_node.config.text_file import TextDecoder, unreadable
from ins_node.config.yaml_entries import FLOAT, INTEGER, MAX_BYTES, PLAIN, Entry, YamlText
from ins_node.errors import InsError

NODE_NAME = "ins_node"
_WRAPPER = "ros__parameters"
_ROS_OWN = ("use_sim_time", "qos_overrides", "start_type_description_service")
# What YAML refuses or takes for a line's end. A code page's bytes can be their UTF-8 by chance.
_NOT_PLAIN_TEXT = re.compile(r"[\x80-\x9f\u2028\u2029\ufffe\uffff]")


def is_ros_parameter(name: str) -> bool:
    return name.partition(".")[0] in _ROS_OWN


class ParameterFile:
    """A ROS parameter file, a plain mapping or Kalibr's figures, as entries by node."""

    def __init__(self, path: Path) -> None:
        self._path = path
        text, self._is_unicode = read_text(path)
        if not text.strip():
            raise InsError(f"{path} is empty.")
        self._parsed = parsed = YamlText(kalibr.without_directive(text), str(path))
        entries = [entry for document in parsed.documents for entry in parsed.entries(document)]
        self._is_ros_file = any(_WRAPPER in entry.keys for entry in entries)
        self._kalibr = entries if not self._is_ros_file and kalibr.is_kalibr(entries) else []
        self._sections = _sections(parsed, entries, self._is_ros_file)

    def values(self, warn: Callable[[str], None]) -> dict[str, Any]:
        """This node's parameters, where the name under which it runs is not known."""
        if self._kalibr:
            return kalibr.parameters(self._parsed, self._kalibr, warn)
        values: dict[str, Any] = {}
        for section in _applying(self._sections, self._path):
            if foreign := self._foreign(section):
                warn(left_to_others(foreign))
            ours = [entry for entry in self._sections[section] if _name(entry) not in foreign]
            values |= _values(self._parsed, ours)
        for name, value in values.items():
            if not self._is_unicode and not str(value).isascii():
                raise InsError(
                    f"{self._path}: the code page of {name}'s value is unknown. Save it as UTF-8."
                )
        return values

    def foreign_names(self, node: str) -> set[str]:
        """What the node of this full name gets only because it shares a section with others."""
        applying = [section for section in self._sections if covers(section, node)]
        named = {_name(e) for s in applying if not s.endswith("*") for e in self._sections[s]}
        return {name for section in applying for name in self._foreign(section)} - named

    def why_unused(self, node: str) -> str | None:
        if self._kalibr:
            return (
                f"{self._path} is Kalibr's, which ROS cannot read. Give it to `ins node --config`."
            )
        applying = {section for section in self._sections if covers(section, node)}
        with_ours = {section for section, entries in self._sections.items() if _sets_ours(entries)}
        if applying and (applying & with_ours or not with_ours):
            return None
        return (
            f"{self._path} has no section with parameters for {node}, so it sets none. Its "
            f"sections are {', '.join(self._sections):.400}. Name the one for this node {node}, "
            "or /** to suit any name and namespace."
        )

    def mixed_lists(self) -> Iterator[str]:
        """ROS refuses a whole file over one list of mixed types, in whichever section."""
        for entry in itertools.chain(*self._sections.values()) if self._is_ros_file else ():
            if isinstance(entry.node, yaml.SequenceNode):
                items = [item.value for item in entry.node.value if item.tag == PLAIN]
                whole = [item for item in items if INTEGER.fullmatch(item)]
                if whole and any(FLOAT.fullmatch(item) and item not in whole for item in items):
                    yield (
                        f"{self._path}, line {entry.line}: {_name(entry):.80} mixes whole numbers "
                        f"and decimals, so ROS will not start the node with this file. Write "
                        f"{whole[0]} as {whole[0]}.0."
                    )

    def _foreign(self, section: str) -> set[str]:
        if not (self._is_ros_file and section.endswith("*")):
            return set()
        names = {_name(entry) for entry in self._sections[section]}
        return {n for n in names if not (is_ros_parameter(n) or own_names.is_meant_for_us(n))}


def left_to_others(names: Iterable[str]) -> str:
    return (
        f"These are not this node's parameters, and are ignored: {', '.join(sorted(names)):.1000}."
    )


def read_parameter_file(path: Path) -> dict[str, Any]:
    """This node's parameters from a ROS parameter file, or from a plain mapping."""
    return ParameterFile(path).values(lambda message: None)


def parse_assignments(items: Sequence[str]) -> dict[str, Any]:
    """NAME=VALUE or ROS's NAME:=VALUE, where VALUE is YAML. The last of a name holds."""
    values: dict[str, Any] = {}
    for item in items:
        name, equals, text = item.partition("=")
        name = name.removesuffix(":").strip()
        if not (name and equals and text.strip()):
            raise InsError(f"--set takes NAME=VALUE, such as imu.grade=tactical, not {item!r:.80}.")
        parsed = YamlText(text.strip(), f"--set {name:.80}")
        if len(parsed.documents) != 1:
            raise InsError(f"--set {name:.80} needs one value, not {text!r:.80}.")
        values |= _values(parsed, parsed.entries(parsed.documents[0], (name,)))
    return values


def read_text(path: Path) -> tuple[str, bool]:
    """The text, and whether its encoding is certain."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    if len(data) > MAX_BYTES:
        raise InsError(f"{path} is over {MAX_BYTES >> 20} MiB, the limit for a parameter file.")
    decoder = TextDecoder(data, path)
    is_unicode = decoder.encoding != "utf-8" or data.decode(errors="ignore").encode() == data
    text = decoder.decode(data, final=True)
    return text if is_unicode else _NOT_PLAIN_TEXT.sub("\ufffd", text), is_unicode


def _name(entry: Entry) -> str:
    return ".".join(entry.keys)


def _sets_ours(entries: list[Entry]) -> bool:
    return any(_name(entry) in own_names.parameters() for entry in entries)


def _sections(parsed: YamlText, entries: list[Entry], wrapped: bool) -> dict[str, list[Entry]]:
    """Entries by the full name of their node, with the keys that led to it removed."""
    sections: dict[str, list[Entry]] = {}
    for entry in entries:
        keys = entry.keys
        for key in keys:
            if key != _WRAPPER and re.fullmatch(r"ros[-_ ]*param(eter)?s?", key, re.IGNORECASE):
                cause = f"{key!r} above or on this line must be {_WRAPPER}, with two underscores"
                raise parsed.error(entry.line, cause)
        if _WRAPPER in keys:
            at = keys.index(_WRAPPER)
            node = "/" + "/".join(key.strip("/") for key in keys[:at] or ["**"])
            section = sections.setdefault(node, [])
            if keys[at + 1 :]:
                section.append(entry._replace(keys=keys[at + 1 :]))
            elif parsed.value(entry.node) is not None:
                raise parsed.error(entry.line, f"{_WRAPPER} must hold 'name: value' lines")
        elif not keys:
            if entry.node.value:
                raise parsed.error(entry.line, "expected 'name: value' lines")
        elif wrapped or keys[0].startswith("/") or keys[0] == NODE_NAME:
            if entry.node.value:
                cause = f"{keys[-1]!r:.80} is not indented under a node's name and '{_WRAPPER}:'"
                raise parsed.error(entry.line, cause)
        else:
            sections.setdefault("/**", []).append(entry)
    return sections


def _applying(sections: dict[str, list[Entry]], path: Path) -> list[str]:
    """The sections meant for this node, the most general first."""
    wildcards = [name for name in sections if name.endswith("*")]
    named = [name for name in sections if name not in wildcards]
    ours = [name for name in named if name.endswith("/" + NODE_NAME)]
    if not ours and wildcards:
        # Beside a wildcard, another name is this node's only if it sets our parameters.
        named = [name for name in named if _sets_ours(sections[name])]
    candidates = ours or named
    # The one node meant is the name that every other candidate covers.
    nodes = [name for name in candidates if all(covers(other, name) for other in candidates)]
    if nodes and "*" not in nodes[0]:
        wildcards = [name for name in wildcards if covers(name, nodes[0])]
    namespaces = {name.rstrip("/*") for name in wildcards} - {""}
    if (candidates and not nodes) or (len(namespaces) > 1 and not nodes):
        raise InsError(
            f"{path} has sections for {', '.join(sections):.400}, and it is not clear which is "
            f"this node's. Name just one of them {NODE_NAME}, or keep only that one."
        )
    return sorted(wildcards, key=len) + sorted(candidates, key=lambda name: "*" not in name)


def covers(pattern: str, name: str) -> bool:
    """As in ROS, `*` stands for one part of a name and `**` for any number."""
    parts = name.split("/")
    reached = {0}
    for token in pattern.split("/"):
        if token == "**" and reached:
            reached = set(range(min(reached), len(parts) + 1))
        else:
            reached = {i + 1 for i in reached if i < len(parts) and token in ("*", parts[i])}
    return len(parts) in reached


def _values(parsed: YamlText, entries: Iterable[Entry]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    lines: dict[str, int] = {}
    for keys, node, line in entries:
        name = ".".join(keys)
        if name in lines:
            raise parsed.error(line, f"{name:.80} is given twice, first on line {lines[name]}")
        lines[name] = line
        if not is_ros_parameter(name):
            values[name] = parsed.value(node)
    return values
