"""Fixes, speeds and magnetic fields from tables."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ins_node._types import Array
from ins_node.formats.imu_csv import vector_columns
from ins_node.formats.table import Table
from ins_node.formats.table.header import Aliases
from ins_node.measurements import Aid, GnssFix, MagneticField, WheelSpeed

_DEGREES = {"deg": 1.0, "degn": 1.0, "dege": 1.0, "rad": 180 / math.pi}
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048}
_SPEEDS = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "knots": 1852 / 3600, "kn": 1852 / 3600}
_TESLA = {"t": 1.0, "tesla": 1.0, "mt": 1e-3, "ut": 1e-6, "nt": 1e-9}
_TESLA |= {"g": 1e-4, "gauss": 1e-4, "mg": 1e-7, "mgauss": 1e-7}
_SIGMAS = {"sigma_east": 0, "sigma_north": 4, "sigma_up": 8}  # and their places in a covariance
_SCALES = {
    **dict.fromkeys(["latitude", "longitude"], _DEGREES),
    **dict.fromkeys(["altitude", *_SIGMAS], _METRES),
    **dict.fromkeys(["speed", "sigma_speed"], _SPEEDS),
    **dict.fromkeys(["mag_x", "mag_y", "mag_z"], _TESLA),
}

_Row = Mapping[str, float]


def _sigma(row: _Row, name: str, variance_name: str) -> float | None:
    """Zero, negative and empty cells all mean that it is not known."""
    if row.get(name, 0) > 0:
        return row[name]
    return math.sqrt(row[variance_name]) if row.get(variance_name, 0) > 0 else None


def _fix(stamp_ns: int, row: _Row) -> GnssFix:
    east, north, up = (_sigma(row, n, f"position_covariance{i}") for n, i in _SIGMAS.items())
    return GnssFix(
        stamp_ns,
        row["latitude"],
        row["longitude"],
        row.get("altitude", math.nan),
        (east, north, up or 2 * max(east, north)) if east and north else None,
        -1 if row.get("status.status") == -1 else 0,
    )


def _speed(stamp_ns: int, row: _Row) -> WheelSpeed:
    return WheelSpeed(stamp_ns, row["speed"], _sigma(row, "sigma_speed", "twist.covariance0"))


def _field(stamp_ns: int, row: _Row) -> MagneticField:
    return MagneticField(stamp_ns, (row["mag_x"], row["mag_y"], row["mag_z"]))


class _Layout(NamedTuple):
    required: Aliases
    optional: Aliases
    convert: Callable[[int, _Row], Aid]


_LAYOUTS = {
    "gnss": _Layout(
        {"latitude": ["lat"], "longitude": ["lon", "lng", "long"]},
        {
            "altitude": ["alt", "height"],
            "sigma_east": ["sde", "std_east"],
            "sigma_north": ["sdn", "std_north"],
            "sigma_up": ["sdu", "std_up", "sigma_down"],
            "status.status": [],
            **{
                f"position_covariance{i}": [f"position_covariance[{i // 3};{i % 3}]"]
                for i in _SIGMAS.values()
            },
        },
        _fix,
    ),
    "speed": _Layout(
        {"speed": ["wheel_speed", "velocity", "twist.twist.linear.x"]},
        {"sigma_speed": ["speed_sigma", "sigma"], "twist.covariance0": ["twist.covariance[0;0]"]},
        _speed,
    ),
    "mag": _Layout(vector_columns("mag", "magnetic_field", "magnetometer", "m"), {}, _field),
}


class AidCsv:
    """Iterating gives chunks of columns in the product's units."""

    def __init__(
        self, kind: str, path: Path, topic: str | None, warn: Callable[[str], None]
    ) -> None:
        self.path = path
        required, optional, self._convert = _LAYOUTS[kind]
        self._table = Table(path, [required], optional, warn=warn, topic=topic, skip_empty=True)
        self._scales: dict[str, float] = {}
        for name, unit in self._table.units.items():
            if unit and name in _SCALES:
                if unit not in _SCALES[name]:
                    known = ", ".join(_SCALES[name])
                    raise self._table.header_error(f"{name} is in {unit}, not one of {known}")
                self._scales[name] = _SCALES[name][unit]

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
