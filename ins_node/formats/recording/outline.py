"""What is kept of a table as it is read, to check its clock afterwards."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ins_node._types import Array
from ins_node.formats.table.times import LATEST_NS

BIN_NS = 250_000_000
BINS = 14_400  # the first hour has turns enough, and bounds the memory


class Outline:
    def __init__(self) -> None:
        self.count = self.first_ns = self.last_ns = 0
        self.fixes: list[tuple[Array, Array]] = []  # times, and latitude and longitude: one a bin
        self._kept = 0

    def add(self, rows: Mapping[str, Array]) -> None:
        time_ns = rows["time"]
        self.first_ns = self.first_ns if self.count else int(time_ns[0])
        self.count, self.last_ns = self.count + len(time_ns), int(time_ns[-1])
        if "latitude" in rows and self._kept < BINS:
            lat, lon = rows["latitude"], rows["longitude"]
            valid = (np.abs(lat) <= 90) & (np.abs(lon) <= 360) & ((lat != 0) | (lon != 0))
            kept = np.flatnonzero(valid & (rows.get("status.status", 0) != -1))
            kept = kept[np.diff(time_ns[kept] // BIN_NS, prepend=-LATEST_NS) != 0]
            if len(kept):
                self._kept += len(kept)
                self.fixes.append((time_ns[kept], np.column_stack([lat[kept], lon[kept]])))
