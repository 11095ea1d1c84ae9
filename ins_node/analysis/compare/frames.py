"""Lays a reference that has a frame of its own onto the trajectory."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ins_node._types import Array
from ins_node.analysis.compare.series import QUATERNION, Series
from ins_node.formats.trajectory_csv import ALTITUDE, PLACE, POSITION, VELOCITY
from ins_node.geometry.arrays import to_ecef, to_ned
from ins_node.geometry.vector import multiply


@dataclass(frozen=True)
class Alignment:
    """The reference is turned about the vertical, and then moved. Gravity fixes the rest."""

    method: str
    turn_deg: float  # clockwise
    shift_ned_m: tuple[float, float, float]


def places_m(series: Series) -> Array:
    """Shape (n, 3)."""
    flat = np.zeros(len(series["time"]))
    return np.column_stack([series.get(name, flat) for name in POSITION])


def as_local(reference: Series) -> Series:
    """With metres from its first fix in place of latitude and longitude."""
    lat, lon = (reference[name] for name in PLACE)
    first, place_e = int(np.isfinite(lat).argmax()), to_ecef(lat, lon, np.zeros(1))
    north, east, _ = to_ned(place_e - place_e[first], lat[[first]], lon[[first]]).T
    local = {n: values for n, values in reference.items() if n not in (*PLACE, ALTITUDE, *POSITION)}
    down = {"down": -reference[ALTITUDE]} if ALTITUDE in reference else {}
    return local | {"north": north, "east": east} | down


def find(method: str, own_m: Array, true_m: Array, heading_error_deg: Array | None) -> Alignment:
    """`start` makes the first poses agree, and `fit` is least squares over all the places."""
    valid = np.isfinite(own_m + true_m).all(axis=1)
    if not valid.any():
        return Alignment(method, 0.0, (0.0, 0.0, 0.0))
    own_m, true_m = own_m[valid], true_m[valid]
    own_at, true_at = (m[0] if method == "start" else m.mean(axis=0) for m in (own_m, true_m))
    own, true = ((m - at) @ [1, 1j, 0] for m, at in ((own_m, own_at), (true_m, true_at)))
    turn_rad = float(np.angle(np.vdot(true, own)))
    if method == "start" and heading_error_deg is not None:
        errors_deg = heading_error_deg[valid & np.isfinite(heading_error_deg)]
        turn_rad = math.radians(errors_deg[0]) if len(errors_deg) else turn_rad
    shift = complex(*own_at[:2]) - complex(*true_at[:2]) * np.exp(1j * turn_rad)
    shift_m = float(shift.real), float(shift.imag), float(own_at[2] - true_at[2])
    return Alignment(method, math.degrees(turn_rad), shift_m)


def moved(reference: Series, alignment: Alignment) -> Series:
    series, turn_rad = dict(reference), math.radians(alignment.turn_deg)
    for north, east in (POSITION[:2], VELOCITY[:2]):
        if north in series and east in series:
            turned = (series[north] + 1j * series[east]) * np.exp(1j * turn_rad)
            series[north], series[east] = turned.real, turned.imag
    for name, shift_m in zip(POSITION, alignment.shift_ned_m):
        if name in series:
            series[name] = series[name] + shift_m
    if "heading" in series:
        series["heading"] = series["heading"] + alignment.turn_deg
    if series.keys() >= set(QUATERNION):
        q: Any = [series[name] for name in QUATERNION]
        about_up = math.cos(turn_rad / 2), 0.0, 0.0, -math.sin(turn_rad / 2)
        series |= dict(zip(QUATERNION, np.array(multiply(about_up, q))))
    return series
