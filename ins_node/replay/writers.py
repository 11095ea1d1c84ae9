"""The files that hold a trajectory, at its full rate or a lower one."""

from __future__ import annotations

from collections.abc import Callable, Collection
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Protocol

import numpy as np

from ins_node._threads import Behind
from ins_node._types import Array
from ins_node.config.parameters import Config
from ins_node.errors import InsError
from ins_node.formats import trajectory_csv

EXPORT_NAMES = {
    "tum": "trajectory.tum",
    "geojson": "trajectory.geojson",
    "mcap": "bag",
    "parquet": "trajectory.parquet",
}
NAMES = [trajectory_csv.FILE_NAME, *EXPORT_NAMES.values()]
_LONGEST_PERIOD_NS = 2**62  # as long as any two stamps are apart


class Writer(Protocol):
    def add(self, rows: Array) -> None: ...
    def close(self) -> None: ...


class Thinned:
    """Passes on the first row of each period, as the node's `rate` parameters do."""

    def __init__(self, writer: Writer, rate_hz: float) -> None:
        self._writer = writer
        self._period_ns = max(round(min(1e9 / rate_hz, _LONGEST_PERIOD_NS)), 1)
        self._slot, self._pass_number = 0, -1

    def add(self, rows: Array) -> None:
        slots, passes = rows["stamp_ns"] // self._period_ns, rows["pass_number"]
        due = np.diff(slots, prepend=self._slot) != 0
        due |= np.diff(passes, prepend=self._pass_number) != 0
        self._slot, self._pass_number = int(slots[-1]), int(passes[-1])
        if due.any():
            self._writer.add(rows.compress(due))

    def close(self) -> None:
        self._writer.close()


class _Behind:
    """Writes each block while the next ones are computed."""

    def __init__(self, writer: Writer) -> None:
        self._writer, self._thread = writer, Behind()

    def add(self, rows: Array) -> None:
        self._thread.call(self._writer.add, rows)

    def close(self) -> None:
        with closing(self._writer):
            self._thread.close()


def check_choices(exports: Collection[str], rate_hz: float | None) -> None:
    for kind in sorted(set(exports) - EXPORT_NAMES.keys()):
        raise InsError(f"There is no export {kind!r}. They are {', '.join(EXPORT_NAMES)}.")
    if rate_hz is not None and not rate_hz > 0:
        raise InsError(f"The rate must be above 0 Hz, not {rate_hz}.")


def open_writers(
    stack: ExitStack,
    folder: Path,
    config: Config,
    exports: Collection[str],
    rate_hz: float | None,
    warn: Callable[[str], None],
) -> list[Writer]:
    """For trajectory.csv and the exports. `stack` closes them. Give none an empty block."""
    writers: list[Writer] = []
    for kind in dict.fromkeys(["csv", *exports]):
        path = folder / EXPORT_NAMES.get(kind, trajectory_csv.FILE_NAME)
        writer = _open(kind, path, config, warn)
        # GeoJSON is thinned by the shape of the track, for which it needs every row.
        if rate_hz and kind != "geojson":
            writer = Thinned(writer, rate_hz)
        writers.append(stack.enter_context(closing(writer)))
    return writers


def _open(kind: str, path: Path, config: Config, warn: Callable[[str], None]) -> Writer:
    """Each is imported when it is asked for, since rosbags and pyarrow are optional."""
    if kind == "tum":
        from ins_node.formats.tum_export import TumExport

        return TumExport(path, warn)
    if kind == "geojson":
        from ins_node.formats.geojson_export import GeoJsonExport

        return GeoJsonExport(path, config.imu.max_gap, warn)
    if kind == "mcap":
        from ins_node.formats.bag_export import BagExport

        return BagExport(path, config)
    if kind == "parquet":
        from ins_node.formats.parquet_export import ParquetExport

        return _Behind(ParquetExport(path, config.vehicle == "marine"))
    return _Behind(trajectory_csv.TrajectoryCsv(path, config.vehicle == "marine"))
