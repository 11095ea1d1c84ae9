"""The many ways in which files state a fix, brought to the product's columns."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from ins_node._types import Array
from ins_node.aids.columns import DEGREES, METRES, SPEEDS
from ins_node.formats import geoid
from ins_node.formats.table import Stream, Wanted, cells
from ins_node.geometry import wgs84

Rows = dict[str, Array]

_NO_FIX = ("no fix", "nofix", "no_fix", "none", "no", "false", "invalid", "void", "v", "estimated")
_FIX = ("fix", "yes", "true", "valid", "ok", "a", "gps", "sps", "dgps", "pps", "rtk", "frtk")
_VALIDITY = {
    **dict.fromkeys([*_NO_FIX, "estimated mode", "manual input mode"], 0.0),
    **dict.fromkeys([*_FIX, "fixed", "float", "single", "2d", "3d"], 1.0),
}
_STATUS = {
    "valid": ["fix", "fix_valid", "validity", "fix_quality", "gps_qual", "quality"],
    "fix_type": ["gps_fix_type"],
    "status.status": ["status", "fix_status"],
}
_READERS = {
    "valid": cells.words(_VALIDITY),
    "status.status": cells.words({word: value - 1 for word, value in _VALIDITY.items()}),
    "north_south": cells.words({"n": 1, "s": -1, "north": 1, "south": -1}, numbers=False),
    "east_west": cells.words({"e": 1, "w": -1, "east": 1, "west": -1}, numbers=False),
}
_ECEF = ("ecef_x", "ecef_y", "ecef_z")
_LENGTHS = {
    "altitude_ellipsoid": [
        *("altitude_wgs84", "alt_wgs84", "height_wgs84", "alt_ellipsoid", "height_ellipsoid"),
        *("ellipsoid_height", "ellipsoidal_height", "ellipsoidal_altitude", "hae", "alt_hae"),
    ],
    "altitude_msl": [
        *("alt_msl", "height_msl", "hmsl", "msl", "amsl", "alt_amsl", "msl_altitude"),
        *("altitude_above_mean_sea_level", "orthometric_height", "elevation", "ele"),
    ],
    "geoid_height": ["geoid", "geoid_separation", "geoid_sep", "geo_sep", "undulation"],
    "sigma_horizontal": ["horizontal_accuracy", "h_accuracy", "h_acc", "accuracy", "eph"],
    "sigma_up": ["vertical_accuracy", "altitude_accuracy", "v_accuracy", "v_acc", "epv"],
    **{name: [] for axis in _ECEF for name in (axis, f"sigma_{axis}")},
}
_PLACE_HINTS = {
    **_STATUS,
    **_LENGTHS,
    "north_south": ["ns", "lat_dir", "lat_ref", "latitude_ref", "lat_hemisphere"],
    "east_west": ["ew", "lon_dir", "lon_ref", "longitude_ref", "lon_hemisphere"],
    **{f"{a}_{part}": [] for a in ("latitude", "longitude") for part in ("minutes", "seconds")},
}
_TRACK = {
    "speed": ["ground_speed", "sog", "velocity"],
    "course": ["bearing", "direction", "cog", "track"],
}
_VELOCITY_HINTS = {
    **_STATUS,
    "velocity_valid": [],
    "vel_up": ["vu", "vel_u"],
    "sigma_speed": ["speed_accuracy", "s_acc"],
    "sigma_course": ["bearing_accuracy", "course_accuracy"],
}
UNITS = {
    **dict.fromkeys(_LENGTHS, METRES),
    **dict.fromkeys(["speed", "sigma_speed", "vel_up"], SPEEDS),
    **dict.fromkeys(["course", "sigma_course"], DEGREES),
}
_STILL_MPS = 0.1  # a receiver gives no course at rest, where none is needed


def for_places(wanted: Wanted) -> Wanted:
    choices = [*wanted.choices, dict.fromkeys(_ECEF, ())]
    return dataclasses.replace(wanted, choices=choices, hints=_PLACE_HINTS, readers=_READERS)


def for_velocities(wanted: Wanted) -> Wanted:
    choices = [*wanted.choices, _TRACK]
    return dataclasses.replace(wanted, choices=choices, hints=_VELOCITY_HINTS, readers=_READERS)


def _has_no_fix(stream: Stream, rows: Rows) -> Array:
    none = np.zeros(len(rows["time"]), bool)
    for name in rows.keys() & {"valid", "velocity_valid", "fix_type"}:
        none |= rows[name] <= 0
    if "fix_type" in rows:
        if not stream.no_fix_types and (rows["fix_type"] == 3).any():  # so it counts dimensions
            stream.no_fix_types = (1,)
        none |= np.isin(rows["fix_type"], stream.no_fix_types)
    return none | (rows.get("status.status", 0) == -1)


def velocities(stream: Stream, rows: Rows) -> Rows:
    """Without the rows that hold none. Phones mark those with negative numbers."""
    kept = ~_has_no_fix(stream, rows)
    if "vel_north" not in rows:
        speed_mps, course_deg = rows["speed"], rows["course"]
        kept &= (speed_mps >= 0) & ((course_deg >= 0) | (speed_mps < _STILL_MPS))
        with np.errstate(all="ignore"):
            course_rad = np.radians(np.nan_to_num(course_deg))
            rows["vel_north"] = speed_mps * np.cos(course_rad)
            rows["vel_east"] = speed_mps * np.sin(course_rad)
            if "sigma_speed" in rows and "sigma_velocity" not in rows:
                across_mps = speed_mps * np.radians(rows.get("sigma_course", 0.0))
                along_mps = np.where(rows["sigma_speed"] > 0, rows["sigma_speed"], np.nan)
                rows["sigma_velocity"] = np.maximum(along_mps, np.nan_to_num(across_mps))
    if "vel_up" in rows:
        rows.setdefault("vel_down", -rows["vel_up"])
    return {name: values[kept] for name, values in rows.items()}


class Places:
    """Gives signed degrees, a height above the ellipsoid if it can, sigmas and a status."""

    def __init__(self, stream: Stream, warn: Callable[[str], None]) -> None:
        self._stream, self._warn = stream, warn
        self._height: str | None = None  # the column that holds it, once one has any

    def __call__(self, rows: Rows) -> Rows:
        if "latitude" not in rows and rows.keys() >= set(_ECEF):
            _from_ecef(rows)
        if not rows.keys() >= {"latitude", "longitude"}:
            return rows
        for name, side in (("latitude", "north_south"), ("longitude", "east_west")):
            if rows.keys() >= {f"{name}_minutes", f"{name}_seconds"}:
                more_deg = rows[f"{name}_minutes"] / 60 + rows[f"{name}_seconds"] / 3600
                rows[name] = rows[name] + np.copysign(more_deg, rows[name])
            if side in rows:
                rows[name] = np.abs(rows[name]) * rows[side]
        no_fix = _has_no_fix(self._stream, rows)
        if "sigma_horizontal" in rows:
            no_fix |= rows["sigma_horizontal"] < 0
            for name in ("sigma_north", "sigma_east"):
                rows.setdefault(name, rows["sigma_horizontal"])
        if no_fix.all() and len(no_fix) > 1:
            names = " or ".join(name for name in (*_STATUS, "sigma_horizontal") if name in rows)
            self._warn(
                f"In {self._stream.path}, the column taken as {names} marks its rows as no fix. "
                f"If it is no such mark, leave it out, as in --gnss-columns {names.split()[0]}=."
            )
        if no_fix.any():
            rows["status.status"] = np.where(no_fix, -1.0, rows.get("status.status", 0.0))
        if (height_m := self._height_m(rows)) is not None:
            unknown = rows.get("sigma_up", np.zeros(1)) < 0
            if "fix_type" in rows and self._stream.no_fix_types:
                unknown = unknown | (rows["fix_type"] == 2)
            rows["altitude"] = np.where(unknown, np.nan, height_m)
        return rows

    def _height_m(self, rows: Rows) -> Array | None:
        # Drivers that do not know a height leave it at zero.
        names = [
            name for name in ("altitude_ellipsoid", "altitude", "altitude_msl") if name in rows
        ]
        self._height = self._height or next(
            (n for n in names if np.nan_to_num(rows[n]).any()), None
        )
        if self._height is None:
            return rows[names[0]] if names else None
        height_m, stream = rows[self._height], self._stream
        geoid_m = rows.get("geoid_height", np.full(len(height_m), np.nan))
        known = np.isfinite(geoid_m)
        # Beside the geoid's height, a plain altitude is above the sea, as in NMEA.
        at_sea = "altitude_msl" if "altitude_msl" in rows else "altitude"
        if self._height == at_sea and known.any():
            stream.heights = "above the sea, converted by the file's height of the geoid"
            at = np.flatnonzero(known)
            return np.asarray(height_m + np.interp(np.arange(len(known)), at, geoid_m[at]))
        if self._height != "altitude_msl":
            stream.heights = "taken as " * (self._height == "altitude") + "above the ellipsoid"
            return height_m
        if grid := geoid.find():
            stream.heights = "above the sea, converted by the geoid model EGM96"
            return np.asarray(height_m + geoid.heights_m(grid, rows["latitude"], rows["longitude"]))
        stream.heights = "above the sea, not converted"
        self._warn(
            f"The heights in {stream.path} are above the sea, and so are those that follow from "
            "them, where the ellipsoid is usually meant. To have them converted, install the "
            f"geoid model {geoid.FILE_NAME}: sudo apt install proj-data."
        )
        return height_m


def _from_ecef(rows: Rows) -> None:
    places = np.column_stack([rows[name] for name in _ECEF])
    radius_m = np.hypot.reduce(places, axis=1)
    on_earth = (radius_m > 6e6) & (radius_m < 8e6)
    lla = np.full(places.shape, np.nan)
    for row in np.flatnonzero(on_earth):
        lla[row] = wgs84.to_geodetic(tuple(places[row].tolist()))
    rows["latitude"], rows["longitude"] = np.degrees(lla[:, :2].T)
    rows["altitude_ellipsoid"] = lla[:, 2]
    if sigmas := [rows[f"sigma_{name}"] for name in _ECEF if f"sigma_{name}" in rows]:
        # No direction is worse than all three together.
        rows["sigma_horizontal"] = rows["sigma_up"] = np.hypot.reduce(sigmas, axis=0)
