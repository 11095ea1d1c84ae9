"""Finds robot_localization's nodes in the parameter files of ROS 2 and ROS 1."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ins_node.config.parameter_file import covers, read_text
from ins_node.config.yaml_entries import Entry, YamlText
from ins_node.errors import InsError
from ins_node.migrate import navsat
from ins_node.migrate.ledger import Fate, Line, OldNode

_WRAPPER = "ros__parameters"
_FILTERS_OWN = re.compile(r"(odom|imu|pose|twist)\d+(_config)?|two_d_mode|process_noise_covariance")


class OldSetup(NamedTuple):
    filters: list[OldNode]
    navsat: OldNode | None
    lines: list[Line]  # about what belongs to neither


class _Setting(NamedTuple):
    parsed: YamlText
    entry: Entry
    place: str


@dataclass
class _Section:
    """The settings under one name, or at the top of a ROS 1 file. Later ones override."""

    name: str
    file: Path
    settings: list[tuple[str, _Setting]] = field(default_factory=list)

    @property
    def is_filter(self) -> bool:
        return any(_FILTERS_OWN.fullmatch(key) for key, _ in self.settings)

    @property
    def is_navsat(self) -> bool:
        named = "navsat_transform" in self.name and not self.is_filter
        return named or any(key in navsat.OWN_KEYS for key, _ in self.settings)

    @property
    def is_shared(self) -> bool:
        """Whether nodes of several names may load it."""
        return _path(self.name).endswith("*") or not self.name.startswith("/")

    @property
    def world(self) -> str:
        named = [str(s.entry.node.value) for key, s in self.settings if key == "world_frame"]
        return named[-1] if named else ""


def read_setup(paths: Sequence[Path], wanted: Sequence[str] = ()) -> OldSetup:
    """The nodes in these files. `wanted` keeps only the nodes or namespaces that it names."""
    sections: list[_Section] = []
    for path in dict.fromkeys(paths):
        for section in _sections_of(path):
            _add(sections, section)
    sections = _with_wildcards_applied(sections)
    ours = [section for section in sections if section.is_filter or section.is_navsat]
    for name in wanted:
        if not any(_is_named(section, name) for section in ours):
            known = ", ".join(section.name for section in ours) or "none"
            raise InsError(f"--node {name:.80} is not in these files. Their nodes: {known:.400}.")
    filters, navsats, lines = [], [], []
    for section in sections:
        if not (section.is_filter or section.is_navsat):
            text = "It sets up no filter and no navsat_transform_node, so keep it where it is."
            lines.append(Line(section.name, "", Fate.UNNEEDED, text))
        elif wanted and not any(_is_named(section, name) for name in wanted):
            lines.append(Line(section.name, "", Fate.UNNEEDED, "--node leaves it out."))
        elif not section.is_filter:
            navsats.append(_node(section))
        else:
            filters.append(node := _node(section))
            if section.is_navsat and section.is_shared:
                own = {key: node.values.pop(key) for key in navsat.OWN_KEYS if key in node.values}
                navsats.append(OldNode(node.name, own, node.namespace))
    if not filters:
        raise InsError(
            f"No ekf_node or ukf_node is set up in {', '.join(map(str, paths))}: there is no key "
            "such as odom0 or imu0. Give the filter's file too, and its name if you use --node."
        )
    if len(navsats) > 1:
        raise ambiguous(navsats, "are each a navsat_transform_node")
    return OldSetup(filters, navsats[0] if navsats else None, lines)


def ambiguous(nodes: Sequence[OldNode], cause: str) -> InsError:
    return InsError(
        f"{', '.join(node.name for node in nodes):.400} {cause}. One ins_node stands for one "
        "robot's nodes: name those that run together, or their namespace, with --node."
    )


def _sections_of(path: Path) -> list[_Section]:
    parsed = YamlText(read_text(path)[0], str(path))
    sections: dict[str, _Section] = {}
    for entry in (entry for document in parsed.documents for entry in parsed.entries(document)):
        keys = entry.keys
        if not keys:
            if entry.node.value:
                raise parsed.error(entry.line, "expected 'name: value' lines")
            continue
        if _WRAPPER in keys:
            at = keys.index(_WRAPPER)
            names, key = keys[:at] or ("**",), ".".join(keys[at + 1 :])
        else:  # ROS 1, where a key may hold its own path
            *path_to, key = "/".join(keys).strip("/").split("/")
            names = tuple(path_to)
            if typo := next((n for n in names if re.fullmatch("ros_*param(eter)?s?", n)), None):
                raise parsed.error(entry.line, f"{typo!r} must be {_WRAPPER}, with two underscores")
        name = "".join("/" + part.strip("/") for part in names) or path.name
        section = sections.setdefault(name, _Section(name, path))
        if key:
            section.settings.append((key, _Setting(parsed, entry, f"{path}, line {entry.line}")))
    if not sections:
        raise InsError(f"{path} is empty.")
    return list(sections.values())


def _add(sections: list[_Section], new: _Section) -> None:
    """A later file overrides a node's settings, as in ROS, unless it is plainly another node's."""
    for old in sections:
        if old.name == new.name:
            worlds = {old.world or "odom", new.world or old.world or "odom"}
            roles = {(s.is_filter, s.is_navsat) for s in (old, new)} - {(False, False)}
            if len(worlds) == 1 and len(roles) <= 1:
                old.settings += new.settings
                return
    if any(old.name == new.name for old in sections):
        new.name = f"{new.name} in {new.file.name}"
    sections.append(new)


def _with_wildcards_applied(sections: list[_Section]) -> list[_Section]:
    """A wildcard's settings go to the nodes that it covers, below their own."""
    spent = []
    for wild in sorted((s for s in sections if "*" in s.name), key=lambda s: -len(s.name)):
        pattern = _path(wild.name)
        covered = [s for s in sections if _path(s.name) != pattern]
        covered = [s for s in covered if covers(pattern, _path(s.name))]
        if wild.is_filter:  # with a world of its own, it is no base for another file's filter
            near = [s for s in covered if s.file == wild.file or s.world in ("", wild.world)]
            takers = [s for s in (near if wild.world else covered) if s.is_filter or s.world]
        elif wild.is_navsat:
            takers = [s for s in covered if s.is_navsat]
        else:
            takers = [s for s in covered if s.is_filter or s.is_navsat]
        for section in takers:
            section.settings[:0] = wild.settings
        if takers:
            spent.append(wild)
    return [section for section in sections if section not in spent]


def _path(name: str) -> str:
    return name.partition(" in ")[0]


def _is_named(section: _Section, name: str) -> bool:
    return f"/{name.strip('/')}/" in f"/{section.name}/"


def _node(section: _Section) -> OldNode:
    namespace = _path(section.name).rpartition("/")[0] if section.name.startswith("/") else ""
    node = OldNode(section.name, {}, "" if "*" in namespace else namespace)
    last = dict(section.settings)
    for key, setting in section.settings:
        if setting is not last[key]:
            text = f"The value at {last[key].place} overrides it."
            node.lines.append(Line(node.name, f"{key} at {setting.place}", Fate.UNNEEDED, text))
    for key, setting in last.items():
        node.values[key] = _value(node, key, setting)
    return node


def _value(node: OldNode, key: str, setting: _Setting) -> Any:
    try:
        return setting.parsed.value(setting.entry.node)
    except InsError as error:  # one odd value need not stop the rest
        node.lines.append(Line(node.name, key, Fate.CHECK, f"It was left out: {error}"))
        node.unreadable.add(key)
        return None
