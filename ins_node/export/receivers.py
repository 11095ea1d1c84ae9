"""The formats of receivers and maps, which hold WGS 84 alone: KML, GPX, NMEA and SBET."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from xml.sax.saxutils import escape

import numpy as np

from ins_node._types import Array
from ins_node.export.grid import NO_GEOID, geoid_heights_m
from ins_node.export.poses import Poses
from ins_node.export.tables import Settings
from ins_node.formats import nmea_output
from ins_node.formats.table import clocks
from ins_node.geometry import arrays
from ins_node.geometry.vector import vec

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'
_BREAK_INTERVALS, _LEAST_BREAK_NS = 3.0, 2_000_000_000  # a line is not drawn across the longer


def _xml(text: str) -> str:
    return escape(_NOT_XML.sub("?", text))


def _utc(stamps_ns: Array) -> list[str]:
    return [f"{each}Z" for each in np.datetime_as_string(stamps_ns.astype("M8[ns]"), "us")]


class _Writer:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._last_ns: int | None = None

    def _write(self, *texts: str) -> None:
        self._settings.file.write("".join(texts).encode())

    def _geoid_m(self, poses: Poses) -> Array:
        """These formats count heights from the sea."""
        if (geoid_m := geoid_heights_m(poses.place)) is None:
            self._settings.warn(f"The heights are above the ellipsoid, since {NO_GEOID}.")
            return np.zeros(len(poses.place))
        return geoid_m

    def _breaks(self, stamps_ns: Array) -> Iterator[bool]:
        """For each, whether a line ends before it."""
        steps_ns = np.diff(stamps_ns, prepend=self._last_ns or stamps_ns[0])
        self._last_ns = int(stamps_ns[-1])
        longest_ns = max(_BREAK_INTERVALS * float(np.percentile(steps_ns, 75)), _LEAST_BREAK_NS)
        return map(bool, steps_ns > longest_ns)

    def close(self) -> None:
        pass


class Kml(_Writer):
    """It has no description, which viewers would take for HTML."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._line: list[str] = []  # its latest point, which is written once it has a second
        self._open = False
        name = f"<name>{_xml(settings.title)}</name>"
        self._write(_XML, f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{name}\n')

    def add(self, poses: Poses, labels: Sequence[str]) -> None:
        places = poses.place - np.outer(self._geoid_m(poses), (0.0, 0.0, 1.0))
        points = [f"{lon:.9f},{lat:.9f},{height:.3f}" for lat, lon, height in places.tolist()]
        if self._settings.as_points:
            times = _utc(poses.stamp_ns)
            for point, time, label in zip(points, times, labels or times):
                when = f"<TimeStamp><when>{time}</when></TimeStamp>"
                self._point(point, f"<name>{_xml(label)}</name>{when}")
            return
        for point, breaks in zip(points, self._breaks(poses.stamp_ns)):
            if breaks:
                self._end_line()
            if self._line and not self._open:
                self._write("<Placemark><LineString><coordinates>\n", self._line[0], "\n")
                self._open = True
            self._line = [point]
            self._write(f"{point}\n" * self._open)

    def _point(self, point: str, about: str = "") -> None:
        geometry = f"<Point><coordinates>{point}</coordinates></Point>"
        self._write(f"<Placemark>{about}{geometry}</Placemark>\n")

    def _end_line(self) -> None:
        if self._open:
            self._write("</coordinates></LineString></Placemark>\n")
        elif self._line:
            self._point(self._line[0])
        self._line, self._open = [], False

    def close(self) -> None:
        self._end_line()
        self._write("</Document></kml>\n")


class Gpx(_Writer):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        name = f"<name>{_xml(settings.title)}</name>"
        root = '<gpx version="1.1" creator="ins_node" xmlns="http://www.topografix.com/GPX/1/1">'
        opening = f"<metadata>{name}</metadata>" if settings.as_points else f"<trk>{name}<trkseg>"
        self._write(_XML, root, opening, "\n")

    def add(self, poses: Poses, labels: Sequence[str]) -> None:
        as_points, breaks = self._settings.as_points, self._breaks(poses.stamp_ns)
        kind, names = "wpt" if as_points else "trkpt", iter(labels)
        rows = zip(poses.place.tolist(), self._geoid_m(poses).tolist(), _utc(poses.stamp_ns))
        for (lat, lon, height_m), geoid_m, time in rows:
            self._write(
                "</trkseg><trkseg>\n" * (next(breaks) and not as_points),
                f'<{kind} lat="{lat:.9f}" lon="{(round(lon, 9) + 180.0) % 360.0 - 180.0:.9f}">',
                f"<ele>{height_m - geoid_m:.3f}</ele><time>{time}</time>",
                f"<geoidheight>{geoid_m:.3f}</geoidheight>",
                f"<name>{_xml(next(names))}</name>" if labels else "",
                f"</{kind}>\n",
            )

    def close(self) -> None:
        self._write("</trkseg></trk>" * (not self._settings.as_points), "</gpx>\n")


class Nmea(_Writer):
    def add(self, poses: Poses, labels: Sequence[str]) -> None:
        angles_deg, geoid_m = arrays.angles_each(poses.q_nb), self._geoid_m(poses)
        for i, has_north in enumerate(poses.has_north.tolist()):
            now = nmea_output.Solved(
                int(poses.stamp_ns[i]),
                vec(poses.place[i]),
                float(geoid_m[i]),
                vec(poses.sigma_ned_m[i]),
                vec(poses.velocity_n[i]),
                vec(angles_deg[i]),
                vec(poses.sigma_angles_deg[i]),
                has_north,
                float(poses.heave_m[i, 0]),
            )
            self._write(nmea_output.text(now, self._settings.has_heave))


class Sbet(_Writer):
    """Applanix's 17 doubles. Its wander angle is zero here, so x is north, y west and z up."""

    _week_ns: int | None = None  # when the first row's week began. Later weeks count on from it

    def add(self, poses: Poses, labels: Sequence[str]) -> None:
        lead_s = clocks.gps_lead_s(poses.stamp_ns) - clocks.GPS_EPOCH_S
        gps_ns = poses.stamp_ns + lead_s * clocks.SECOND_NS
        if self._week_ns is None:
            self._week_ns = int(gps_ns[0] - gps_ns[0] % (clocks.WEEK_S * clocks.SECOND_NS))
        angles_rad = np.radians(arrays.signed_deg(arrays.angles_each(poses.q_nb)))
        table = np.c_[
            (gps_ns - self._week_ns) / 1e9,
            np.radians(poses.place[:, :2]),
            poses.place[:, 2],
            poses.velocity_n * (1.0, -1.0, -1.0),
            angles_rad,
            np.zeros(len(gps_ns)),
            arrays.unrotate_each(poses.q_nb, poses.acceleration_n),
            poses.rate_b,
        ]
        self._settings.file.write(table.astype("<f8").tobytes())
