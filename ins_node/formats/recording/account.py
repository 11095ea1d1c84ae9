"""Says how each file was taken, and which of its columns might have mattered but were not used."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ins_node.formats.table import Stream
from ins_node.formats.table.header import bare

_SENSOR_AXES = "the sensor's own"
_SPELLINGS = {"m/s2": "m/s^2", "ut": "uT", "t": "T", "pa": "Pa", "hpa": "hPa", "date": "ISO 8601"}
_MAP = "If they matter, say what they hold with {flag}"
# Patterns for a title's letters and digits, with what to do. The first that matches holds.
_SUSPECTS = {
    "": r"temp|degc|batt|volt|satel|^(num)?(sats?|sv)$|secondselapsed|^(seq|index|count)",
    "They may be another sensor's: give the same file as --mag too": r"^(mag.*|[mh])[xyz0-2]",
    "They may be another sensor's: give the same file as --pressure too": r"^(air)?press|baro",
    "They may be a velocity: give the same file as --gnss-velocity too": (
        r"^v(el|elocity)?(n|e|d|u|north|east|down|up)(ms)?$|^velnedvalid$|course|bearing|^cog$"
    ),
    "They may be a place: if so, give the same file as --gnss too, or see --gnss-columns": (
        r"^(gps|gnss)?(lat|lon|lng)|^(ns|ew)$|hemisph"
    ),
    "They may tell several sensors apart: keep the rows of only one": r"device|sensor(id|name)?$",
    _MAP: (
        r"acc|gyr|angular|grav|^[gaw][xyz]\d*$|^d(v|theta)|sigma|^s(td|d[neuxyz])|std(dev)?$|err|"
        r"dop$|^ep[hv]$|cov|varian|uncert|precis|valid|fix|status|qual|^mode$|alt|height|elev|"
        r"geoid|undul|msl|wgs|ellips|datum|date|week|^utc|zone|unit|scale|bias|offset|reverse|gear"
    ),
}
_ANGLES = "|roll|pitch|yaw|heading"
_OF_A_POSE = (
    r"^(gps|gnss)?(lat|lon|lng|alt)|height|pos|north|east|quat|^q.$|roll|pitch|yaw|head|valid"
)


def of_stream(key: str, stream: Stream, units: Mapping[str, str]) -> dict[str, Any]:
    """For summary.json. `units` are those in force for columns that state none."""
    stated = {name: unit for name, unit in stream.units.items() if unit}
    by_group = dict(units)
    for name, unit in (stated | stream.written_units).items():
        if unit and not name.startswith(("time_", "sigma_", "receive_")) and name != "longitude":
            by_group[re.sub("_([xyz]|north|east|down)$", "", name)] = unit
    has_axes = key == "imu" or any(name.endswith("_x") for name in stream.units)
    return {
        "input": key,
        "file": str(stream.path),
        "format": stream.format_name,
        "axes": (stream.axes or _SENSOR_AXES) if has_axes else None,
        "units": {name: _SPELLINGS.get(unit, unit) for name, unit in by_group.items()},
        "clock": stream.clock.words,
        "heights": stream.heights,
        "notes": stream.notes,
    }


def of_bag(path: str, units: Mapping[str, str], notes: list[str]) -> dict[str, Any]:
    return {
        "input": "imu",
        "file": path,
        "format": "ROS bag",
        "axes": _SENSOR_AXES,
        "units": dict(units),
        "clock": "the stamps of the messages",
        "heights": None,
        "notes": notes,
    }


def as_text(formats: Iterable[Mapping[str, Any]]) -> str:
    """For the terminal, indented as the replay's other lines are."""
    lines = []
    for one in formats:
        units = ", ".join(f"{name} in {unit}" for name, unit in one["units"].items())
        facts = {
            "Axes": one["axes"],
            "Units": units,
            "Clock": one["clock"],
            "Heights": one["heights"],
        }
        lines.append(f"Read       {one['file']} as {one['format']}, for {one['input']}")
        details = [f"{title}: {fact}" for title, fact in facts.items() if fact] + one["notes"]
        lines += [f"{'':13}{detail}" for detail in details]
    return "\n".join(lines)


def unused_in_reference(stream: Stream) -> Iterator[str]:
    if titles := [title for title in stream.other_titles if re.search(_OF_A_POSE, bare(title))]:
        yield _not_used(stream, titles, _MAP.format(flag="--columns"))


def _not_used(stream: Stream, titles: Iterable[str], cure: str) -> str:
    names = ", ".join(f"{title!r:.60}" for title in titles)
    return f"These columns of {stream.path} were not used: {names:.300}. {cure}."


def unused_columns(streams: Mapping[str, Stream]) -> Iterator[str]:
    """`streams` are by their flags of columns. One file may serve several inputs."""
    for path in dict.fromkeys(stream.path for stream in streams.values()):
        own = {flag: stream for flag, stream in streams.items() if stream.path == path}
        used = {title for stream in own.values() for title in stream.used_titles}
        flag, stream = next(iter(own.items()))
        # An IMU's own angles are an answer and no input, but an aid's may be what it measures.
        angles = "" if "gyro_x" in stream.units or "dtheta_x" in stream.units else _ANGLES
        suspects = _SUSPECTS | {_MAP: _SUSPECTS[_MAP] + angles}
        by_cure: dict[str, list[str]] = {}
        for title in stream.other_titles:
            if title not in used:
                cures = (cure for cure, like in suspects.items() if re.search(like, bare(title)))
                by_cure.setdefault(next(cures, ""), []).append(title)
        for cure, titles in by_cure.items():
            if cure:
                yield _not_used(stream, titles, cure.format(flag=flag))
