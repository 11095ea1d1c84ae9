"""A buffer of stamped rows in time order, which forgets the past as it needs room.

The last row of the buffer is never used, and stays zero.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ins_node._types import Array


class Timeline:
    def __init__(self, dtype: np.dtype[Any], memory_ns: int) -> None:
        """It keeps `memory_ns` before its last row, or before `now_ns` where that is set."""
        self._row_size = dtype.itemsize
        self._use(np.zeros(256, dtype))
        self.count = 0
        self._memory_ns = memory_ns
        self.now_ns: int | None = None

    def _use(self, buffer: Array) -> None:
        self.buffer, self._stamps = buffer, buffer["stamp_ns"]
        # As whole rows or as bytes, copies are far quicker than field by field.
        self._rows = buffer.view(f"V{self._row_size}")
        self._bytes = buffer.view(np.uint8).data

    def between(self, after_ns: int, until_ns: int) -> Array:
        first, last = np.searchsorted(self._stamps[: self.count], [after_ns, until_ns], "right")
        return self.buffer[first:last]

    def extend(self, rows: Array) -> int:
        """Add rows that are in order, and later than all others. Returns the first one's index."""
        self._make_room(len(rows))
        first, self.count = self.count, self.count + len(rows)
        self._bytes[first * self._row_size : self.count * self._row_size] = rows.tobytes()
        return first

    def forget_after(self, stamp_ns: int) -> None:
        self.count = int(np.searchsorted(self._stamps[: self.count], stamp_ns, "right"))

    def insert(self, row: tuple[Any, ...]) -> None:
        """Rows with one stamp are ordered by their second field, whichever came first."""
        self._make_room(1)
        at = self.count
        if at and self._stamps[at - 1] >= row[0]:
            at = int(np.searchsorted(self._stamps[:at], row[0], "right"))
            while at and self._stamps[at - 1] == row[0] and self.buffer[at - 1][1] > row[1]:
                at -= 1
            self._rows[at + 1 : self.count + 1] = self._rows[at : self.count]
        self.buffer[at] = row
        self.count += 1

    def _make_room(self, more: int) -> None:
        if self.count + more < len(self.buffer):
            return
        now_ns = int(self._stamps[self.count - 1]) if self.now_ns is None else self.now_ns
        first = max(
            0, int(np.searchsorted(self._stamps[: self.count], now_ns - self._memory_ns)) - 1
        )
        kept = self._rows[first : self.count]
        self.count = len(kept)
        if 2 * self.count + more >= len(self.buffer):
            self._use(np.zeros(2 * (self.count + more), self.buffer.dtype))
        self._rows[: self.count] = kept
