"""The file of times that `--at` names, such as those of a camera's pictures."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ins_node._types import Array
from ins_node.formats.table import Table, Wanted

_LABELS = ("name", "label", "file", "filename", "image", "id")


class Events(NamedTuple):
    stamp_ns: Array  # in the file's order
    labels: list[str] | None


def read_events(path: Path, columns: str, warn: Callable[[str], None]) -> Events:
    table = Table(path, Wanted([{}], columns=columns, longest_step_s=math.inf), warn)
    stamp_ns = np.concatenate([rows["time"] for rows in table])
    labels = table.texts(_LABELS)
    if labels is not None and len(labels) != len(stamp_ns):
        warn(f"Not every row of {path} has both a time and a name, so the names are left out.")
        labels = None
    return Events(stamp_ns, labels)
