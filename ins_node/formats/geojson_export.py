"""The track as GeoJSON (RFC 7946): one feature for each unbroken piece."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ins_node._types import Array
from ins_node.formats.trajectory_csv import seconds_text
from ins_node.geometry import wgs84
from ins_node.geometry.arrays import signed_deg

TOLERANCE_M = 0.05  # that the line may stray from the track: too little to see on a map
_CHUNK = 4096  # rows simplified at a time: it bounds memory, and costs one more point each
_LEAST_CHORD_M2 = 1e-18  # only keeps a track that stands still from dividing by zero
_POINT = np.dtype([("stamp_ns", np.int64), ("lon_lat_height", float, 3)])


def _corners(lon_lat_height: Array) -> Array:
    """Douglas-Peucker, in longitude and latitude since GeoJSON's lines are straight in those."""
    lon, lat = np.radians(lon_lat_height[:, :2].T)
    east = np.unwrap(lon) * np.cos(lat).max()
    points_m = np.column_stack([wgs84.A * east, wgs84.A * lat, lon_lat_height[:, 2]])
    keep = np.zeros(len(points_m), bool)
    keep[[0, -1]] = True
    spans = [(0, len(points_m) - 1)]
    while spans:
        first, last = spans.pop()
        if last - first < 2:
            continue
        offsets, chord = points_m[first:last] - points_m[first], points_m[last] - points_m[first]
        along = np.clip(offsets @ chord / max(chord @ chord, _LEAST_CHORD_M2), 0.0, 1.0)
        miss_m2 = np.square(offsets - along[:, None] * chord).sum(axis=1)
        worst = int(miss_m2.argmax())
        if miss_m2[worst] <= TOLERANCE_M**2:
            if abs(chord[0]) <= wgs84.A * np.cos(lat[first]):
                continue
            worst = (last - first) // 2  # near a pole: keep it plain which way round it goes
        keep[first + worst] = True
        spans += [(first, first + worst), (first + worst, last)]
    return keep


class GeoJsonExport:
    """Rows with no place on Earth, or with the position lost, are left out."""

    def __init__(self, path: Path, max_gap_s: float, warn: Callable[[str], None]) -> None:
        self._path, self._max_gap_ns, self._warn = path, max_gap_s * 1e9, warn
        self._file = path.open("w", encoding="ascii", newline="")
        self._file.write('{"type":"FeatureCollection","features":[')
        self._waiting = np.zeros(0, _POINT)  # its first point is written once a feature is open
        self._pass_number = self._features = self._points = 0
        self._start_ns = self._end_ns = 0
        self._last: list[float] = []

    def add(self, rows: Array) -> None:
        placed = np.isfinite(rows["latitude_deg"]) & rows["position_known"]
        breaks = (placed[1:] != placed[:-1]) | (np.diff(rows["pass_number"]) != 0)
        starts = np.flatnonzero(breaks | (np.diff(rows["stamp_ns"]) > self._max_gap_ns)) + 1
        for part, is_placed in zip(np.split(rows, starts), placed[np.r_[0, starts]]):
            if len(self._waiting) and (
                not is_placed
                or part["pass_number"][0] != self._pass_number
                or part["stamp_ns"][0] - self._waiting["stamp_ns"][-1] > self._max_gap_ns
            ):
                self._end_piece()
            if is_placed:
                self._extend(part)

    def close(self) -> None:
        self._end_piece()
        self._file.write("\n]}\n")
        self._file.close()
        if not self._features:
            self._path.unlink()
            self._warn(
                f"{self._path.name} was not written, since the place on Earth was never known. "
                "Give fixes, or set initial.latitude and initial.longitude."
            )

    def _extend(self, rows: Array) -> None:
        self._pass_number = int(rows["pass_number"][0])
        points = np.zeros(len(rows), _POINT)
        points["stamp_ns"] = rows["stamp_ns"]
        points["lon_lat_height"] = np.column_stack(
            [rows["longitude_deg"], rows["latitude_deg"], rows["altitude_m"]]
        )
        self._waiting = np.concatenate([self._waiting, points])
        while len(self._waiting) > _CHUNK:
            self._write(self._waiting[: _CHUNK + 1])
            self._waiting = self._waiting[_CHUNK:]

    def _end_piece(self) -> None:
        if len(self._waiting):
            self._write(self._waiting)
            self._end_feature()
        self._waiting = self._waiting[:0]

    def _write(self, points: Array) -> None:
        corners = points[_corners(points["lon_lat_height"])][1 if self._points else 0 :]
        for stamp_ns, place in zip(corners["stamp_ns"].tolist(), corners["lon_lat_height"]):
            if self._points and abs(place[0] - self._last[0]) > 180.0:
                self._cross_date_line(stamp_ns, place)
            self._add_point(stamp_ns, place.tolist())

    def _cross_date_line(self, stamp_ns: int, place: Array) -> None:
        edge_deg, step = math.copysign(180.0, self._last[0]), place - self._last
        step[0] = signed_deg(step[0])
        share = (edge_deg - self._last[0]) / step[0] if step[0] else 0.0
        _, latitude_deg, height_m = (self._last + share * step).tolist()
        crossed_ns = self._end_ns + round(share * (stamp_ns - self._end_ns))
        self._add_point(crossed_ns, [edge_deg, latitude_deg, height_m])
        self._end_feature()
        self._add_point(crossed_ns, [-edge_deg, latitude_deg, height_m])

    def _add_point(self, stamp_ns: int, place: list[float]) -> None:
        """Each is written one step late: only then is it known whether it is part of a line."""
        if self._points == 0:
            self._file.write(("," if self._features else "") + '\n{"type":"Feature","geometry":')
            self._features, self._start_ns = self._features + 1, stamp_ns
        else:
            opening = '{"type":"LineString","coordinates":[' if self._points == 1 else ""
            self._file.write(f"{opening}{_position(self._last)},")
        self._points, self._end_ns, self._last = self._points + 1, stamp_ns, place

    def _end_feature(self) -> None:
        last = _position(self._last)
        ending = f"{last}]" if self._points > 1 else f'{{"type":"Point","coordinates":{last}'
        self._file.write(
            f'{ending}}},"properties":{{"pass":{self._pass_number + 1},'
            f'"start_time":{seconds_text(self._start_ns)},'
            f'"end_time":{seconds_text(self._end_ns)}}}}}'
        )
        self._points = 0


def _position(place: list[float]) -> str:
    """To a millimetre, in degrees and in metres."""
    return "[{:.8f},{:.8f},{:.3f}]".format(*place)
