"""The memory file: `Saved` as JSON. docs/life.md gives the format, which is among the promises."""

from __future__ import annotations

import dataclasses
import itertools
import json
import os
import types
from pathlib import Path
from typing import Any, get_args, get_origin, get_type_hints

from ins_node.formats.output_folder import locked
from ins_node.intake.notices import Notices
from ins_node.navigator.memory.saved import Saved

FORMAT, FORMAT_VERSION = "ins_node memory", 1
_BEGINNING = f'{{\n "format": "{FORMAT}"'.encode()
_MOST_BYTES = 1 << 20  # hundreds of times what it holds
_LARGEST = 1e15  # of any number but the stamp, so that none overflows when it is squared
_HEIGHTS_M = -1e6, 1e6  # where the Earth model ends


def _checked(kind: Any, value: Any) -> Any:
    """The value as this type. Raises TypeError, KeyError or ValueError."""
    parts, origin = get_args(kind), get_origin(kind)
    if origin is types.UnionType:
        return None if value is None else _checked(parts[0], value)
    if origin is tuple and isinstance(value, list):
        return tuple(_checked(*pair) for pair in zip(parts, value, strict=True))
    if origin is dict and isinstance(value, dict):
        return {name: _checked(parts[1], each) for name, each in value.items()}
    if isinstance(kind, type) and dataclasses.is_dataclass(kind) and isinstance(value, dict):
        return kind(
            **{name: _checked(of, value[name]) for name, of in get_type_hints(kind).items()}
        )
    if kind is float and type(value) in (int, float) and abs(value) < _LARGEST:
        return float(value)
    if kind is Any or (kind in (int, bool) and type(value) is kind):
        return value
    raise TypeError


def _is_sound(saved: Saved) -> bool:
    places = [saved.map.origin, saved.pose.place, *filter(None, [saved.service_datum])]
    sigmas = [*saved.pose.sigma_ned_m, saved.pose.heading_sigma_deg]
    sigmas += [
        s for group in saved.calibration.groups.values() for _, s in group.estimates.values()
    ]
    low_m, high_m = _HEIGHTS_M
    on_earth = all(abs(place[0]) <= 90.0 and low_m < place[2] < high_m for place in places)
    return on_earth and min(sigmas) >= 0.0 and abs(saved.stamp_ns) < 2**63


class MemoryFile:
    """It overwrites only a sound memory. All else is said in the notices."""

    def __init__(self, name: str, notices: Notices) -> None:
        self.path, self._notices = Path(os.path.realpath(os.path.expanduser(name))), notices
        self.refusal: str | None = None  # why nothing will be written

    def read(self) -> Saved | None:
        try:
            if not os.path.lexists(self.path):
                return None
            if not self.path.is_file() or self.path.stat().st_size > _MOST_BYTES:
                self._refuse("is not a memory of ins_node")
                return None
            return self._parsed(self.path.read_bytes())
        except OSError as error:
            self._refuse(f"cannot be used ({error.strerror})")
            return None

    def _parsed(self, data: bytes) -> Saved | None:
        try:
            content = json.loads(data)
        except (ValueError, RecursionError):
            content = None
        version = content.get("format_version") if isinstance(content, dict) else None
        is_ours = isinstance(content, dict) and content.get("format") == FORMAT
        if is_ours and isinstance(version, int) and version > FORMAT_VERSION:
            self._refuse(f"has format version {version}, from a later release")
            return None
        if is_ours and version == FORMAT_VERSION:
            try:
                saved: Saved = _checked(Saved, content)
                if _is_sound(saved):
                    return saved
            except (TypeError, KeyError, ValueError):
                pass
        # A power cut leaves a part of the file, or zeros.
        if is_ours or _BEGINNING.startswith(data[: len(_BEGINNING)].rstrip(b"\0")):
            self._set_aside()
        else:
            self._refuse("is not a memory of ins_node")
        return None

    def _refuse(self, because: str) -> None:
        self.refusal = (
            f"memory.file {self.path} {because}. It is left as it is, and nothing is remembered. "
            "Name another file."
        )
        self._notices.add("memory_file", self.refusal)

    def _set_aside(self) -> None:
        names = (Path(f"{self.path}.damaged{number or ''}") for number in itertools.count())
        aside = self.path.rename(next(name for name in names if not os.path.lexists(name)))
        self._notices.add(
            "memory_damaged",
            f"memory.file is damaged, so the node starts afresh. It has been kept as {aside}. "
            "Unless a datum is set, goals that were stored in `map` are void.",
        )

    def write(self, saved: Saved) -> str | None:
        """Whole or not at all, even if the power fails. Returns why not."""
        if self.refusal:
            return self.refusal
        content = {"format": FORMAT, "format_version": FORMAT_VERSION, **dataclasses.asdict(saved)}
        scratch = self.path.with_name(f".{self.path.name}.new")
        try:
            text = json.dumps(content, indent=1, allow_nan=False) + "\n"
            self.path.parent.mkdir(parents=True, exist_ok=True)
            if self.path.exists() and not self.path.stat().st_mode & 0o222:
                raise PermissionError(0, "it is read-only")  # a rename would not ask
            with locked(self.path.parent):  # another process may have the same file
                scratch.unlink(missing_ok=True)
                with scratch.open("x", encoding="ascii") as file:
                    file.write(text)
                    file.flush()
                    os.fsync(file.fileno())
                scratch.replace(self.path)
        except (OSError, ValueError) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            return f"memory.file {self.path} cannot be written: {cause}. A restart will forget."
        return None
