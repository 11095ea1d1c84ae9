"""Reads a trajectory or a reference, from a file of any format or from the fixes in a bag."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ins_node._types import Array
from ins_node.aids.columns import DEGREES, METRES
from ins_node.analysis.compare.bag_fixes import read_fixes
from ins_node.errors import InsError
from ins_node.formats import fixes, trajectory_csv
from ins_node.formats.aid_csv import in_own_units
from ins_node.formats.bag import is_bag
from ins_node.formats.loggers.opening import open_bundle, open_file, open_stream
from ins_node.formats.recording import account
from ins_node.formats.recording.clock import STEP_BACK_NS
from ins_node.formats.table import Stream, Wanted, clocks
from ins_node.formats.trajectory_csv import ALTITUDE, ANGLES, PLACE, POSITION, VELOCITY

Series = dict[str, Array]  # "time" in nanoseconds, and the columns that hold any number

QUATERNION = trajectory_csv.QUATERNION
_MAP = ("x", "y", "z")  # east, north and up
_UNITS: dict[str, dict[str, float]] = {
    **dict.fromkeys([*PLACE, *ANGLES, *trajectory_csv.SIGMA_ANGLES], DEGREES),
    **dict.fromkeys([ALTITUDE, *trajectory_csv.SIGMA_POSITION, *POSITION, *_MAP], METRES),
    **{name: {"m/s": 1.0} for name in VELOCITY},
    **{name: {} for name in (*QUATERNION, "status.status")},
}
_ALIASES = {
    "latitude": ["lat"],
    "longitude": ["lon", "lng", "long"],
    "altitude": ["alt", "height"],
    **{name: [f"orientation.{name[1]}"] for name in QUATERNION},
    **{axis: [f"position.{axis}", f"pos_{axis}", f"p{axis}", f"t{axis}"] for axis in _MAP},
}
_LARGEST = 1e12  # in any unit: beyond it a cell is no measurement, and its square may overflow


def locate(path: Path) -> Path:
    """A replay's folder stands for its trajectory.csv."""
    inside = path / trajectory_csv.FILE_NAME
    return inside if inside.is_file() else path


def read_trajectory(path: Path, warn: Callable[[str], None]) -> Series:
    if path.is_dir() or is_bag(path):
        raise InsError(f"{path} is neither a trajectory.csv nor a folder from `ins replay`.")
    return _valid(_read(open_file(path, _wanted(None, ""), warn), warn))


def read_reference(
    path: Path, topic: str | None, columns: str, own_ns: int, warn: Callable[[str], None]
) -> Series:
    """`own_ns` is a time of the trajectory, for a clock that lacks the day or the week."""
    if is_bag(path) and not (path.is_dir() and open_bundle(path, warn)):
        return _valid(read_fixes(path, topic, warn))
    stream = open_stream(path, "gnss", _wanted(topic, columns), warn)
    series = _read(stream, warn)
    for warning in account.unused_in_reference(stream):
        warn(warning)
    first_ns = int(series["time"][0])
    series["time"] += clocks.shift_ns(stream.clock, first_ns, clocks.AS_WRITTEN, own_ns)
    return _valid(series)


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


def _wanted(topic: str | None, columns: str) -> Wanted:
    optional = {name: _ALIASES.get(name, []) for name in _UNITS if name not in _MAP}
    wanted = fixes.for_places(Wanted([{}], optional, topic=topic, columns=columns))
    return dataclasses.replace(wanted, hints={**wanted.hints, **{n: _ALIASES[n] for n in _MAP}})


def _read(stream: Stream, warn: Callable[[str], None]) -> Series:
    convert, tidy = in_own_units(stream, fixes.UNITS | _UNITS), fixes.Places(stream, warn)
    chunks = [tidy(convert(chunk)) for chunk in stream]
    series = {"time": np.concatenate([chunk["time"] for chunk in chunks])}
    for name in [name for name in _UNITS if any(name in chunk for chunk in chunks)]:
        parts = [chunk.pop(name, np.full(len(chunk["time"]), np.nan)) for chunk in chunks]
        series[name] = values = np.concatenate(parts)
        values[~(np.abs(values) < _LARGEST)] = np.nan
    for name, axis, sign in zip(POSITION, "yxz", (1, 1, -1)):
        if axis in series:
            series.setdefault(name, sign * series.pop(axis))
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
