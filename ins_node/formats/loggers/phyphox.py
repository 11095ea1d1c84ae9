"""The export of the app phyphox. Experiments name their tables freely, so units tell them apart."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ins_node._types import Array
from ins_node.errors import InsError
from ins_node.formats.loggers.bundle import Bundle, Opener, Warn
from ins_node.formats.loggers.joined import AXES, JoinedImu
from ins_node.formats.loggers.layouts import PHYPHOX, Refined, counts_seconds
from ins_node.formats.table import Stream, Table, Wanted, cells, clocks
from ins_node.formats.table import sample as samples
from ins_node.formats.table.header import unit_in
from ins_node.formats.table.layout import Layout
from ins_node.formats.table.reader import head_of


def _axes(sample: samples.Sample) -> list[int]:
    """The columns of a vector, whatever the experiment calls it. Empty if there is not just one."""
    found = [[at for at, key in enumerate(sample.keys) if key.endswith(axis)] for axis in AXES]
    return [at for (at,) in found] if all(len(one) == 1 for one in found) else []


def _as_vector(layout: Layout, sample: samples.Sample) -> Refined:
    columns = "".join(f", {axis}={at + 1}" for axis, at in zip(AXES, _axes(sample)))
    return replace(layout, columns=f"time=Time [s]{columns}"), sample


_VECTOR = Wanted(
    [dict.fromkeys(AXES, ())], layouts=[replace(PHYPHOX, marks="time", refine=_as_vector)]
)
_BY_UNIT = {"rad/s": "gyro", "ut": "mag"}
_USUAL_NAMES = ("Gyroscope", "Accelerometer", "Location", "Magnetometer", "Pressure")
_HALF_GRAVITY_MPS2 = 4.9  # a force that is usually less has had gravity removed


class _Experiment(Table):
    """The experiment's time stands still while it is paused. Its log of starts gives UTC."""

    def __init__(self, path: Path, starts_s: Array, warn: Warn, wanted: Wanted) -> None:
        super().__init__(path, wanted, warn)
        self._starts_ns = np.round(starts_s * 1e6).astype(np.int64) * 1000
        if len(starts_s):
            self.clock = clocks.Clock("UTC, by meta/time.csv")

    def __iter__(self) -> Iterator[dict[str, Array]]:
        for rows in super().__iter__():
            if len(self._starts_ns):
                own_ns, unix_ns = self._starts_ns.T
                run = (np.searchsorted(own_ns, rows["time"], "right") - 1).clip(0)
                rows["time"] = rows["time"] + (unix_ns - own_ns)[run]
            yield rows


def bundle(path: Path, tables: Mapping[str, Path], warn: Warn) -> Bundle | None:
    by_kind: dict[str, list[Path]] = {}
    for name, file in tables.items():
        if "/" not in name and (kind := _kind(file)):
            by_kind.setdefault(kind, []).append(file)
    if not by_kind:
        return None
    starts_s = _starts_s(tables.get("meta/time"))

    def table(kind: str, wanted: Wanted) -> Stream:
        found = [file for file in by_kind[kind] if file.stem in _USUAL_NAMES] or by_kind[kind]
        if len(found) > 1:
            names = " and ".join(file.name for file in found[:5])
            raise InsError(f"In {path}, {names} each hold the {kind}. Keep only one of them.")
        return _Experiment(found[0], starts_s, warn, wanted)

    def imu(_: Wanted) -> Stream:
        forces = ["acceleration"] if "acceleration" in by_kind else ["linear", "gravity"]
        if "gyro" not in by_kind:
            raise InsError(f"{path} has no rows of the gyro. In phyphox, record Gyroscope too.")
        if not by_kind.keys() >= set(forces):
            raise InsError(
                f"{path} has no acceleration with gravity in it. In phyphox, record Accelerometer "
                "(Acceleration with g), and not Linear Acceleration."
            )
        return JoinedImu(path, table("gyro", _VECTOR), [table(k, _VECTOR) for k in forces], 1.0)

    aids = by_kind.keys() & {"gnss", "mag", "pressure"}
    openers: dict[str, Opener] = {key: partial(table, key) for key in aids}
    return openers | {"imu": imu}


def _kind(file: Path) -> str | None:
    headed = samples.headed(head_of(file))
    if (sample := next(filter(counts_seconds, headed), None)) is None:
        return None
    if sample.has("latitude longitude"):
        return "gnss"
    if not (axes := _axes(sample)) or not sample.numbered_rows:
        return "pressure" if sample.has("pressure") else None
    if (unit := unit_in(sample.titles[axes[0]])) != "m/s2":
        return _BY_UNIT.get(unit)
    if named := re.search("linear|gravity", f"{sample.keys[axes[0]]} {file.name}".casefold()):
        return named[0]
    return "acceleration" if sample.size(axes) > _HALF_GRAVITY_MPS2 else "linear"


def _starts_s(file: Path | None) -> Array:
    """Shape (n, 2): the experiment's time and the Unix time of each start."""
    headed = samples.headed(head_of(file) if file else [])
    sample = next((one for one in headed if one.has("event experimenttime systemtime")), None)
    rows = [row for _, row in sample.numbered_rows] if sample else []
    texts = [row[1:3] for row in rows if row[0] == "START" and len(row) > 2]
    numbers = [list(map(cells.number, pair)) for pair in texts if cells.reads(cells.number, pair)]
    starts_s = np.array(numbers).reshape(-1, 2)
    return np.asarray(starts_s[((starts_s >= 0) & (starts_s < 2**32)).all(axis=1)])
