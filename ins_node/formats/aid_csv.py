"""An aid's measurements from the table that it declares."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import numpy as np

from ins_node._types import Array
from ins_node.aids import registry
from ins_node.formats.table import Table
from ins_node.measurements import Aid


class AidCsv:
    """Iterating gives chunks of columns in the product's units."""

    def __init__(
        self, kind: str, path: Path, topic: str | None, warn: Callable[[str], None]
    ) -> None:
        self.path = path
        layout = registry.inputs()[kind].table
        assert layout is not None
        self._convert: Callable[[int, Mapping[str, float]], Aid] = layout.convert
        self._table = Table(
            path, [layout.required], layout.optional, warn=warn, topic=topic, skip_empty=True
        )
        self._scales: dict[str, float] = {}
        for name, unit in self._table.units.items():
            if unit and name in layout.units:
                if unit not in layout.units[name]:
                    known = ", ".join(layout.units[name])
                    raise self._table.header_error(f"{name} is in {unit}, not one of {known}")
                self._scales[name] = layout.units[name][unit]

    def __iter__(self) -> Iterator[dict[str, Array]]:
        for rows in self._table:
            steps = np.diff(rows["time"])
            if (steps < 0).sum() > max((steps > 0).sum(), 2):
                raise self._table.header_error("time runs backwards. Put the oldest row first")
            with np.errstate(over="ignore"):
                scaled = {name: rows[name] * scale for name, scale in self._scales.items()}
            yield rows | scaled

    def measurements(self, rows: Mapping[str, Array], part: slice) -> list[Aid]:
        columns = {name: values[part].tolist() for name, values in rows.items()}
        return [
            self._convert(stamp_ns, dict(zip(columns, values)))
            for stamp_ns, values in zip(columns["time"], zip(*columns.values()))
        ]
