"""An aid's measurements from a file, by the table that it declares."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from ins_node._types import Array
from ins_node.aids.contract import Table
from ins_node.formats import fixes
from ins_node.formats.recording.outline import Outline
from ins_node.formats.table import NoRowsError, Stream, Wanted
from ins_node.measurements import Aid

Units = Mapping[str, Mapping[str, float]]  # by column: the factor for each unit it may state


def in_own_units(stream: Stream, units: Units) -> Callable[[dict[str, Array]], dict[str, Array]]:
    """What converts a chunk. Raises InsError at once for a unit that is not known."""
    scales = {}
    for name, unit in stream.units.items():
        if known := units.get(name):
            if unit and unit not in known:
                raise stream.header_error(f"{name} is in {unit}, not one of {', '.join(known)}")
            usual = next((one for one, factor in known.items() if factor == 1.0), "")
            stream.written_units.setdefault(name, unit or usual)
            scales[name] = known.get(unit, 1.0)

    def convert(rows: dict[str, Array]) -> dict[str, Array]:
        with np.errstate(over="ignore"):
            return rows | {n: rows[n] * scale for n, scale in scales.items() if scale != 1.0}

    return convert


class AidCsv:
    """Iterating gives chunks of columns in the product's units."""

    def __init__(
        self,
        table: Table[Aid],
        open_stream: Callable[[Wanted], Stream],
        warn: Callable[[str], None],
    ) -> None:
        self._table = table
        holds_places = "latitude" in table.required
        self.flag = f"--{table.flag}-columns"
        wanted = Wanted([table.required], table.optional, flag=self.flag, skip_empty=True)
        self._tidy: Callable[[fixes.Rows], fixes.Rows] = lambda rows: rows
        if holds_places:
            wanted = fixes.for_places(wanted)
        elif "vel_north" in table.required:
            wanted = fixes.for_velocities(wanted)
        self.stream = open_stream(wanted)
        self.path = self.stream.path
        if holds_places:
            self._tidy = fixes.Places(self.stream, warn)
        elif "vel_north" in table.required:
            self._tidy = partial(fixes.velocities, self.stream)
        self._convert = in_own_units(self.stream, {**fixes.UNITS, **table.units})
        self.shift_ns = 0  # which brings its stamps onto the IMU's clock
        self._outline: Outline | None = None

    def outline(self) -> Outline:
        """Reads the table through, unless that has been done."""
        if self._outline is None:
            deque(self, maxlen=0)
        assert self._outline
        return self._outline

    def __iter__(self) -> Iterator[dict[str, Array]]:
        outline, names = Outline(), {"time", *self._table.required, *self._table.optional}
        for rows in self.stream:
            steps = np.diff(rows["time"])
            if (steps < 0).sum() > max((steps > 0).sum(), 2):
                raise self.stream.header_error("time runs backwards. Put the oldest row first")
            rows = self._tidy(self._convert(rows))
            if len(rows["time"]):
                rows["time"] = rows["time"] + self.shift_ns
                outline.add(rows)
                yield {name: values for name, values in rows.items() if name in names}
        if not outline.count:
            raise NoRowsError(f"No row of {self.path} holds a valid {self._table.help}.")
        self._outline = outline

    def measurements(self, rows: Mapping[str, Array], part: slice) -> list[Aid]:
        columns = {name: values[part].tolist() for name, values in rows.items()}
        return [
            self._table.convert(stamp_ns, dict(zip(columns, values)))
            for stamp_ns, values in zip(columns["time"], zip(*columns.values()))
        ]
