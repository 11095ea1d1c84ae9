"""Reads a trajectory or a reference, from a table or from the fixes in a bag."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ins_node._types import Array
from ins_node.analysis.compare.bag_fixes import read_fixes
from ins_node.errors import InsError
from ins_node.formats import trajectory_csv
from ins_node.formats.bag import is_bag
from ins_node.formats.recording.clock import STEP_BACK_NS
from ins_node.formats.table import Table
from ins_node.formats.trajectory_csv import ALTITUDE, ANGLES, PLACE, VELOCITY

Series = dict[str, Array]  # "time" in nanoseconds, and the columns that hold any number

QUATERNION = ("qw", "qx", "qy", "qz")
_DEGREES = {"deg": 1.0, "degn": 1.0, "dege": 1.0, "rad": math.degrees(1.0)}
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048}
_SCALES: dict[str, dict[str, float]] = {
    **dict.fromkeys([*PLACE, *ANGLES], _DEGREES),
    **dict.fromkeys(trajectory_csv.SIGMA_ANGLES, _DEGREES),
    **dict.fromkeys([ALTITUDE, *trajectory_csv.SIGMA_POSITION], _METRES),
    **{name: {"m/s": 1.0} for name in VELOCITY},
    **{name: {} for name in (*QUATERNION, "status.status")},
}
_ALIASES = {
    "latitude": ["lat"],
    "longitude": ["lon", "lng", "long"],
    "altitude": ["alt", "height"],
    **{name: [f"orientation.{name[1]}"] for name in QUATERNION},
}
_LARGEST = 1e12  # in any unit: beyond it a cell is no measurement, and its square may overflow


def locate(path: Path) -> Path:
    """A replay's folder stands for its trajectory.csv."""
    inside = path / trajectory_csv.FILE_NAME
    return inside if inside.is_file() else path


def read_trajectory(path: Path, warn: Callable[[str], None]) -> Series:
    if path.is_dir() or is_bag(path):
        raise InsError(f"{path} is neither a trajectory.csv nor a folder from `ins replay`.")
    return _valid(_read_table(path, None, warn))


def read_reference(path: Path, topic: str | None, warn: Callable[[str], None]) -> Series:
    return _valid(read_fixes(path, topic, warn) if is_bag(path) else _read_table(path, topic, warn))


def passes(series: Series) -> list[Series]:
    """Cut where time steps back. A small step is only rows out of order."""
    cuts = np.flatnonzero(np.diff(series["time"]) < -STEP_BACK_NS) + 1
    parts = zip(*(np.split(values, cuts) for values in series.values()))
    return [dict(zip(series, part)) for part in parts]


def in_order(series: Series) -> Series:
    """By time, with the first of any rows that share one."""
    if (np.diff(series["time"]) > 0).all():
        return series
    rows = np.unique(series["time"], return_index=True)[1]
    return {name: values[rows] for name, values in series.items()}


def _read_table(path: Path, topic: str | None, warn: Callable[[str], None]) -> Series:
    optional = {name: _ALIASES.get(name, []) for name in _SCALES}
    table = Table(path, [{}], optional, warn=warn, topic=topic)
    scales = {}
    for name, unit in table.units.items():
        if known := _SCALES.get(name):
            if unit and unit not in known:
                raise table.header_error(f"{name} is in {unit}, not one of {', '.join(known)}")
            scales[name] = known.get(unit, 1.0)
    chunks = list(table)
    names = [name for name in chunks[0] if name == "time" or name in _SCALES]
    series = {name: np.concatenate([chunk.pop(name) for chunk in chunks]) for name in names}
    for name, values in series.items():
        if name != "time":
            values[~(np.abs(values) < _LARGEST)] = np.nan
            values *= scales.get(name, 1.0)
    return series


def _valid(series: Series) -> Series:
    """Blanks the rows that say "no fix", and drops the columns with nothing in them."""
    status = series.pop("status.status", 0)
    if "latitude" in series and "longitude" in series:
        lat, lon = series["latitude"], series["longitude"]
        no_fix = (np.abs(lat) > 90) | (np.abs(lon) > 360) | ((lat == 0) & (lon == 0)) | (status < 0)
        no_fix |= np.isnan(lat + lon)  # a height with no place is counted from an arbitrary zero
        for name in series.keys() & {*PLACE, ALTITUDE}:
            series[name][no_fix] = np.nan
    return {name: values for name, values in series.items() if np.isfinite(values).any()}
