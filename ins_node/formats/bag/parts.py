"""Which files in a bag's folder are the parts of one recording, and in what order."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from itertools import pairwise
from pathlib import Path

from ins_node.errors import InsError

METADATA = "metadata.yaml"
SUFFIX = re.compile(r"\.(mcap|db3|bag)(\.zstd|\.active)?$")
_MAX_METADATA_BYTES = 1 << 24  # it lists some 100 000 files in this; the rest is not read
# The first that fits every name holds. A date is local time, which may step back, so is not used.
_NAMINGS = (
    # Since Lyrical: 0_run_2026_06_01-10_10_50
    re.compile(r"(?P<number>\d+)_(?P<series>.*)\d{4}(_\d\d){2}-\d\d(_\d\d){2}"),
    # Before that: run_0. In ROS 1 also run_2026-06-01-10-10-50_0
    re.compile(r"(?P<series>.*?)(_?\d{4}(-\d\d){5})?_(?P<number>\d+)"),
)


def parts_in(folder: Path, warn: Callable[[str], None]) -> list[Path]:
    """By their numbers, or else as metadata.yaml lists them.

    The numbers come first, since an older `ros2 bag reindex` sorts Lyrical's names by the seconds.
    """
    # Playing a compressed bag leaves an unpacked copy beside it, and that one sorts first.
    by_name: dict[str, Path] = {}
    for file in sorted(folder.iterdir()):
        if SUFFIX.search(file.name) and file.is_file() and not file.name.startswith("."):
            by_name.setdefault(file.name.removesuffix(".zstd"), file)
    if not by_name:
        inner = [*folder.glob("*.csv*"), *(file.parent for file in folder.glob(f"*/{METADATA}"))]
        found = ", ".join(sorted(path.name for path in inner))
        hint = f" Name one of these instead: {found:.300}." if found else ""
        raise InsError(f"{folder} is a folder with no .mcap, .db3 or .bag file in it.{hint}")
    listed = _listed_in(folder / METADATA)
    present = [name for name in listed if name in by_name]
    numbered = _numbered(by_name) or _numbered(present)
    names = [numbered[number] for number in sorted(numbered)] or present
    if not names and len(by_name) > 1:
        found = ", ".join(by_name)
        raise InsError(f"{folder} holds several recordings. Name one of them: {found:.300}.")
    missing = [name for name in listed if present and name not in by_name] or [
        f"what came between {numbered[before]} and {numbered[after]}"
        for before, after in pairwise(sorted(numbered))
        if after > before + 1
    ]
    if missing:
        warn(f"{folder} lacks {', '.join(missing):.300}. The other files were used.")
    return [by_name[name] for name in names or by_name]


def _numbered(names: Collection[str]) -> dict[int, str]:
    """The names by their numbers. Empty unless they are all parts of one recording."""
    for naming in _NAMINGS:
        parts = {name: part for name in names if (part := naming.fullmatch(SUFFIX.sub("", name)))}
        if len(parts) == len(names):
            numbered = {int(part["number"]): name for name, part in parts.items()}
            series = {part["series"] for part in parts.values()}
            return numbered if len(series) == 1 and len(numbered) == len(names) else {}
    return {}


def _listed_in(metadata: Path) -> list[str]:
    """The files that metadata.yaml names. Nothing else in it is needed, so it may be damaged."""
    if not metadata.is_file():
        return []
    with open(metadata, "rb") as file:
        text = file.read(_MAX_METADATA_BYTES).decode(errors="replace")
    paths = re.findall(
        r"^ *- (?:path: )?['\"]?(.*\.(?:mcap|db3))(?:\.zstd)?['\"]?\s*?$", text, re.M
    )
    return list(dict.fromkeys(path.rpartition("/")[2] for path in paths))
