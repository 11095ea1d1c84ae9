"""The export of the app Sensor Logger. Its tables look alike, so their names tell them apart."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from ins_node.errors import InsError
from ins_node.formats.loggers.bundle import Bundle, Opener, Warn
from ins_node.formats.loggers.joined import AXES, JoinedImu
from ins_node.formats.loggers.layouts import SENSOR_LOGGER
from ins_node.formats.table import Stream, Table, Wanted
from ins_node.formats.table import sample as samples
from ins_node.formats.table.reader import head_of
from ins_node.geometry.wgs84 import STANDARD_GRAVITY

_VECTOR = Wanted(
    [dict.fromkeys(AXES, ())],
    layouts=[replace(SENSOR_LOGGER, columns="time=time [ns], x=x, y=y, z=z")],
)
# Each in order of preference
_GYROS = ("gyroscope", "gyroscopeuncalibrated")
_FORCES = (("totalacceleration",), ("accelerometer", "gravity"), ("accelerometeruncalibrated",))
_AIDS = {"gnss": "location", "pressure": "barometer", "mag": "magnetometer"}


def bundle(path: Path, tables: Mapping[str, Path], warn: Warn) -> Bundle | None:
    """`tables` are by their names in lower case, without the suffix."""
    names = {*_GYROS, *(name for parts in _FORCES for name in parts), *_AIDS.values()}
    found = {name: _header(file) for name, file in tables.items() if name in names}
    if not any(found.values()):
        return None
    filled = {name: tables[name] for name, one in found.items() if one and one.numbered_rows}
    openers: dict[str, Opener] = {
        key: partial(Table, tables[name], warn=warn) for key, name in _AIDS.items() if name in found
    }
    return openers | {"imu": lambda _: _imu(path, filled, tables.get("metadata"), warn)}


def _header(file: Path, marks: str = SENSOR_LOGGER.marks) -> samples.Sample | None:
    return next((one for one in samples.headed(head_of(file)) if one.has(marks)), None)


def _imu(path: Path, filled: Mapping[str, Path], metadata: Path | None, warn: Warn) -> Stream:
    gyro = next((name for name in _GYROS if name in filled), None)
    force = next((parts for parts in _FORCES if filled.keys() >= set(parts)), None)
    if gyro is None:
        raise InsError(f"{path} has no rows of the gyro. In Sensor Logger, record Gyroscope too.")
    if force is None:
        raise InsError(
            f"{path} has no acceleration with gravity in it: Sensor Logger's Accelerometer has "
            "gravity removed. Record Accelerometer and Gravity, or on Android Total Acceleration."
        )
    factor = 1.0
    if force != _FORCES[0] and _has_apple_signs(path, metadata):
        factor = -STANDARD_GRAVITY if force == _FORCES[2] else -1.0
    rates, *forces = (Table(filled[name], _VECTOR, warn) for name in (gyro, *force))
    return JoinedImu(path, rates, forces, factor)


def _has_apple_signs(path: Path, metadata: Path | None) -> bool:
    sample = _header(metadata, "platform") if metadata else None
    row = sample.numbered_rows[0][1] if sample and sample.numbered_rows else []
    facts = {key: cell.casefold() for key, cell in zip(sample.keys if sample else (), row)}
    if facts.get("platform") not in ("ios", "android"):
        raise InsError(
            f"{path} has no Metadata.csv with the platform, ios or android. It is needed, since "
            "the two give acceleration opposite signs."
        )
    standard = facts.get("standardisation", "")
    if standard not in ("true", "false", "") and facts["platform"] == "ios":
        raise InsError(f"{metadata}: standardisation is {standard!r:.40}, not true or false.")
    return facts["platform"] == "ios" and standard != "true"
