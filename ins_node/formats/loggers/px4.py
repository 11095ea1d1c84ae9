"""PX4's log, as a ULog file or as the tables that ulog2csv makes of it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from ins_node._types import Array
from ins_node.errors import InsError
from ins_node.formats.loggers import ulog
from ins_node.formats.loggers.bundle import Bundle, Warn
from ins_node.formats.loggers.layouts import PX4, px4_topic
from ins_node.formats.table import NoRowsError, Stream, Table, Wanted
from ins_node.formats.table.layout import taken_from
from ins_node.formats.table.sample import Sample
from ins_node.formats.table.times import LATEST_NS

_CHUNK_ROWS = 20_000
# The chosen receiver and the first one, by their newer and older names. One is often logged at a
# lower rate.
_RECEIVERS = ("vehicle_gnss", "sensor_gnss", "vehicle_gps_position", "sensor_gps")
_TOPICS = {
    "imu": ("sensor_combined",),
    "gnss": _RECEIVERS,
    "velocity": _RECEIVERS,
    "pressure": ("vehicle_air_data",),
    "mag": ("vehicle_magnetometer",),
}


def _fullest(sizes: Mapping[str, int]) -> dict[str, str]:
    """The topic for each input."""
    present = {key: [name for name in names if name in sizes] for key, names in _TOPICS.items()}
    return {key: max(names, key=sizes.__getitem__) for key, names in present.items() if names}


def of_tables(path: Path, sizes: Mapping[Path, int], warn: Warn) -> Bundle | None:
    tables: dict[str, Path] = {}
    for topic in {name for names in _TOPICS.values() for name in names}:
        found = [file for file in sizes if file.name.partition(".csv")[0].endswith(f"{topic}_0")]
        if len(found) > 1:
            names = " and ".join(file.name for file in found[:5])
            raise InsError(f"{path} holds several logs: {names}. Name the tables of one.")
        tables |= dict(zip([topic], found))
    topics = _fullest({topic: sizes[file] for topic, file in tables.items()})
    return {key: partial(Table, tables[topic], warn=warn) for key, topic in topics.items()} or None


def of_ulog(path: Path, warn: Warn) -> Bundle:
    data = ulog.topics(path, [name for names in _TOPICS.values() for name in names], warn)
    topics = _fullest({name: len(fields["timestamp"]) for name, fields in data.items()})
    if "mag" not in topics and "magnetometer_ga[0]" in data.get("sensor_combined", ()):
        topics["mag"] = "sensor_combined"  # in early firmware
    return {key: partial(_Topic, path, topic, data[topic]) for key, topic in topics.items()}


class _Topic(Stream):
    """Its fields have the titles of the table that ulog2csv would write."""

    def __init__(self, path: Path, topic: str, fields: Mapping[str, Array], wanted: Wanted) -> None:
        super().__init__(path, f"PX4 ULog ({topic})", PX4.clock)
        self.axes, self._fields = PX4.axes, list(fields.values())
        self.no_fix_types, sample = PX4.no_fix_types, Sample([], 0, ",", list(fields))
        self._picks = taken_from(px4_topic(sample), sample, wanted.names)
        if missing := wanted.lacks(self._picks):
            raise NoRowsError(f"{topic} in {path} has no field for {', '.join(missing)}.")
        self.units = {name: pick.unit for name, pick in self._picks.items()}
        scaled = (pick for pick in self._picks.values() if abs(pick.factor) != 1.0)
        self.written_units = {pick.name: f"{pick.factor:g} {pick.unit}" for pick in scaled}
        self._done = 0.0

    @property
    def fraction_done(self) -> float:
        return self._done

    def __iter__(self) -> Iterator[dict[str, Array]]:
        time_us = self._fields[self._picks["time"].position]
        for start in range(0, len(time_us), _CHUNK_ROWS):
            part = slice(start, start + _CHUNK_ROWS)
            with np.errstate(all="ignore"):
                rows = {
                    name: self._fields[pick.position][part].astype(float) * pick.factor
                    for name, pick in self._picks.items()
                }
            self._done = min(part.stop / len(time_us), 1.0)
            yield rows | {"time": time_us[part].astype(np.int64).clip(0, LATEST_NS // 1000) * 1000}
