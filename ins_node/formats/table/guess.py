"""A best guess at which column of a table is which, for the user to check."""

from __future__ import annotations

import math
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence

from ins_node.formats.table import cells, header
from ins_node.formats.table.layout import ROW, Wanted
from ins_node.formats.table.sample import Sample

UNKNOWN = "?"
GRAVITY_REMOVED = re.compile(r"free|user|lin(ear)?.?acc|grav", re.IGNORECASE)
_TIME = r"time|stamp|millis|micros|nanos|sec|tick|clock|epoch|utc|tow|^t$|^ts|^[mun]s$"
_LIKE = {
    "gyro": r"gyr|rot|rate|omega|ang.*vel|^[gw].$",
    "accel": r"acc|acl|force|^[af].$",
    "mag": r"mag|field|^[mbh].$",
    "latitude": r"lat",
    "longitude": r"lon|lng",
    "altitude": r"alt|height|elev|hgt",
    "speed": r"spe?e?d|vel",
    "pressure": r"pres|baro",
}
_AXES = {"x": "x|roll", "y": "y|pitch", "z": "z|yaw"}
_GRAVITY = {"m/s2": 9.8, "g": 1.0, "mg": 1000.0}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_USUAL_STEP_S = {True: 0.01, False: 0.3}  # of an IMU, and of an aid
_FASTEST_RAD_PER_S = 6.0  # hardly a recording begins faster, so more is in degrees
_MOST_LISTED = 300  # columns that are tried


def flag(sample: Sample, wanted: Wanted, known: Mapping[str, int]) -> str:
    """The flag as it would be typed. `known` are the positions of the columns that are clear."""
    names = list(wanted.choices[0])
    names += ["altitude"] * ("latitude" in names)
    places = {name: at for name, at in known.items() if name in (*names, "time")}
    time = places.get("time", _time(sample))
    free = [at for at in range(min(len(sample.titles), _MOST_LISTED)) if at != time]
    if sample.titled:
        for name in names:
            others = [at for at in free if at not in places.values()]
            if name not in places and (at := _by_title(sample, name, others)) is not None:
                places[name] = at
    if not places.keys() - {"time"}:
        places = dict(zip(names, _by_values(sample, names, free)))
    units = _units(sample, places)
    parts = [f"time={_time_text(sample, time, 'gyro_x' in names)}"]
    for name in names:
        if name in places:
            parts.append(f"{name}={_column(sample, places[name], units.get(name[:-2], ''))}")
        elif name != "altitude":
            parts.append(f"{name}={UNKNOWN}")
    return f"{wanted.flag} {shlex.quote(', '.join(parts))}"


def _column(sample: Sample, position: int, unit: str) -> str:
    title = sample.titles[position]
    is_plain = title.isprintable() and not re.search("^$|^-|[=,]|.{80}", title)
    if not (sample.titled and is_plain and sample.position(title) == position):
        title = str(position + 1)
    return f"{title} [{unit}]" if unit and not header.unit_in(title) else title


def _time(sample: Sample) -> int | None:
    columns = range(min(len(sample.titles), _MOST_LISTED))
    rising = [at for at in columns if sample.step(at) or ":" in "".join(sample.cells(at)[:1])]
    named = [at for at in rising if re.search(_TIME, sample.keys[at])]
    return next(iter(named or rising), None)


def _time_text(sample: Sample, position: int | None, is_imu: bool) -> str:
    if position is None:
        return f"{ROW} [{UNKNOWN} s]"
    step, unit = sample.step(position), ""
    if step and re.search("packet|count|num|index|seq|sample$", sample.keys[position]):
        unit = f"{UNKNOWN} s"  # it counts samples
    elif step:
        unit = min(
            _SECONDS, key=lambda u: abs(math.log(step * _SECONDS[u] / _USUAL_STEP_S[is_imu]))
        )
    return _column(sample, position, unit)


def _by_title(sample: Sample, name: str, free: Sequence[int]) -> int | None:
    group, _, axis = name.rpartition("_")
    like = _LIKE.get(group if axis in _AXES else name, re.escape(name.replace("_", "")))
    alike = [at for at in free if re.search(like, sample.keys[at]) and len(sample.numbers(at))]
    if group == "accel":
        alike = [at for at in alike if not GRAVITY_REMOVED.search(sample.titles[at])]
    if axis in _AXES:
        # What is left of the title names the axis. Failing that, they come in order.
        marked = rf"^({_AXES[axis]})|({_AXES[axis]})(axis)?$|{_AXES[axis]}[^xyz]*$"
        rests = {at: re.sub(r"gyro?|velocity|axis|yaw", _kept, sample.keys[at]) for at in alike}
        alike = [at for at in alike if re.search(marked, rests[at])] or alike
    return next(iter(alike), None)


def _kept(word: re.Match[str]) -> str:
    """These words hold the letter of an axis by chance."""
    return "z" if word[0] == "yaw" else ""


def _by_values(sample: Sample, names: Sequence[str], free: Sequence[int]) -> list[int]:
    """In order; but among vectors, the accelerometer's is the one as long as gravity."""
    free = [at for at in free if cells.reads(cells.number, sample.cells(at)[:3])]
    if "accel_x" not in names:
        return free
    vectors = [free[at : at + 3] for at in range(0, len(free) - 2, 3)]
    if len(vectors) < 2:
        return []
    accel = min(vectors, key=lambda vector: min(_misses(sample.size(vector))))
    return next(vector for vector in vectors if vector != accel) + accel


def _misses(size: float) -> Iterator[tuple[float, str]]:
    for unit, gravity in _GRAVITY.items():
        yield abs(math.log(size / gravity)) if size > 0 else math.inf, unit


def _units(sample: Sample, places: Mapping[str, int]) -> dict[str, str]:
    vectors = {g: [places.get(f"{g}_{axis}") for axis in "xyz"] for g in ("gyro", "accel")}
    gyro, accel = ([at for at in part if at is not None] for part in vectors.values())
    if len(gyro + accel) < 6:
        return {}
    accel_unit = min(_misses(sample.size(accel)))[1]
    fastest = max(float(abs(sample.numbers(at)).max(initial=0.0)) for at in gyro)
    # Loggers that count in g nearly always count in degrees.
    in_degrees = accel_unit != "m/s2" or fastest > _FASTEST_RAD_PER_S
    return {"accel": accel_unit, "gyro": "deg/s" if in_degrees else "rad/s"}
