"""Checks a sensor of velocity over the Earth against the positions, without the filter's help.

A velocity in the wrong axes fits the IMU perfectly well on a straight course, and being precise it
would outweigh the positions. So it is believed in full only once the positions have borne it out.
"""

from __future__ import annotations

import math
from typing import Annotated, TypedDict

from ins_node._compiled import kernel
from ins_node._records import Floats3, Ints
from ins_node._types import Array
from ins_node.aids.contract import Event
from ins_node.aids.control_status import NEVER_NS, SourceStatus, raised_noise
from ins_node.filter.estimator import Estimator, local_axes
from ins_node.geometry import wgs84
from ins_node.geometry.vector import add, add_scaled, dot, scale, store, sub, vec

UNCHECKED, SOUND, SWAPPED, NEGATED, IN_BODY, SCALED = range(6)
LEVEL, VERTICAL = range(2)
_CLEAR = 7.0  # sigmas of a position: travel this far shows its direction to about ten degrees
_CLEAR_S = 1.0  # and takes at least this long, so that delays matter little
_MATCH = 0.35  # of the travel
_LONGEST_S = 30.0  # over more, slow errors of either add up
_GAP_S = 2.5  # velocities further apart than this cannot be integrated


class Track(TypedDict):
    """Of each pair, the first is the level part and the second the vertical."""

    velocity_ned: Floats3  # the latest, and its stamp
    stamp_ns: int
    began_ns: Annotated[Ints, 2]
    began_e: Annotated[Array, 2, 3]
    travelled_ned: Floats3
    walk: Floats3  # the sigma that its noise adds to that in a second
    verdict: Annotated[Ints, 2]
    seen: Annotated[Ints, 2]  # the latest verdict that was a fault
    suspected: Annotated[Ints, 2]


@kernel
def add_velocity(estimator: Estimator, track: Track, event: Event) -> None:
    """Integrate it, and weaken or remove the rows that have not been borne out."""
    step_s, velocity = (event["stamp_ns"] - track["stamp_ns"]) * 1e-9, vec(event["value"])
    velocity = velocity[0], velocity[1], 0.0 if math.isnan(velocity[2]) else velocity[2]
    if 0.0 <= step_s < _GAP_S:
        mean = scale(add(velocity, vec(track["velocity_ned"])), 0.5)
        store(track["travelled_ned"], add_scaled(vec(track["travelled_ned"]), mean, step_s))
    else:
        track["began_ns"][LEVEL] = track["began_ns"][VERTICAL] = NEVER_NS
    track["stamp_ns"] = event["stamp_ns"]
    store(track["walk"], scale(vec(event["sigma"]), math.sqrt(min(abs(step_s), _GAP_S))))
    store(track["velocity_ned"], velocity)
    measured, verdict = estimator["rows"], track["verdict"]
    if verdict[LEVEL] == UNCHECKED:
        for row in range(2):
            measured["variance"][row] += velocity[0] ** 2 + velocity[1] ** 2
    elif verdict[LEVEL] != SOUND:
        measured["pregate_ratio"] = 1.01
    if verdict[VERTICAL] == UNCHECKED and track["began_ns"][VERTICAL] != NEVER_NS:
        measured["variance"][2] += (4.0 * velocity[2]) ** 2
    elif verdict[VERTICAL] > SOUND:
        measured["count"] = min(measured["count"], 2)


@kernel
def _explanation(x: float, y: float, north: float, east: float) -> int:
    """What makes x and y, by the velocity, into north and east, by the positions."""
    size, own = math.hypot(north, east), math.hypot(x, y)
    factor = size / max(own, 1e-9)
    for verdict, a, b in (
        (SOUND, x, y),
        (SWAPPED, y, x),
        (NEGATED, -x, -y),
        (SCALED, x * factor, y * factor),
    ):
        if math.hypot(a - north, b - east) < _MATCH * size:
            return verdict if verdict != SCALED or factor < 0.6 else UNCHECKED
    return IN_BODY if math.hypot(x, y - size) < _MATCH * size else UNCHECKED


@kernel
def add_position(estimator: Estimator, track: Track, status: SourceStatus, event: Event) -> None:
    ahead_s = (event["stamp_ns"] - track["stamp_ns"]) * 1e-9
    if not ahead_s < _GAP_S or estimator["rows"]["pregate_ratio"] > 1.0:
        return
    lat, lon, height = vec(event["value"])
    place_e = wgs84.to_ecef(lat, lon, 0.0)
    travelled = add_scaled(vec(track["travelled_ned"]), vec(track["velocity_ned"]), ahead_s)
    north, east, _ = local_axes(estimator)
    for part in range(1 if math.isnan(height) else 2):
        here = (0.0, 0.0, -height) if part == VERTICAL else place_e
        span_s = (float(event["stamp_ns"]) - float(track["began_ns"][part])) * 1e-9
        moved = sub(here, vec(track["began_e"][part]))
        x, y, by_positions = travelled[2], 0.0, (moved[2], 0.0)
        sigma_m = event["sigma"][2] * math.sqrt(raised_noise(status, 2))
        if part == LEVEL:
            x, y, by_positions = travelled[0], travelled[1], (dot(moved, north), dot(moved, east))
            sigma_m = event["sigma"][0] * math.sqrt(raised_noise(status, 0))
        if span_s < _LONGEST_S:
            sigma_m = max(sigma_m, track["walk"][2 * part] * math.sqrt(max(span_s, 0.0)), 0.1)
            if span_s < _CLEAR_S or math.hypot(x, y) < _CLEAR * sigma_m:
                continue
            found = _explanation(x, y, by_positions[0], by_positions[1])
            alike = math.sqrt(2.0) * abs(x - y) < max(_CLEAR * sigma_m, _MATCH * math.hypot(x, y))
            if found == SOUND and part == LEVEL and alike:
                continue  # on this course, swapped axes would look the same
            apart_m = math.hypot(x - by_positions[0], y - by_positions[1])
            if found > SOUND and apart_m < _CLEAR * sigma_m:
                continue  # noise may yet be all that is wrong
            verdict = track["verdict"][part]
            if found == track["suspected"][part] != UNCHECKED or found == SOUND > verdict:
                track["verdict"][part] = found  # it takes two in a row to overturn one
            elif verdict == SOUND < found:
                track["verdict"][part] = UNCHECKED
            track["suspected"][part] = found
            if track["verdict"][part] > SOUND:
                track["seen"][part] = track["verdict"][part]
        elif track["verdict"][part] > SOUND:  # it has not moved that way since, to show it again
            track["verdict"][part] = UNCHECKED
        track["began_ns"][part] = event["stamp_ns"]
        store(track["began_e"][part], here)
        for i in range(2 * part, 2 + part):
            track["travelled_ned"][i] = -ahead_s * track["velocity_ned"][i]
