"""A receiver's NMEA 0183 sentences, among whatever else the log holds."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ins_node._types import Array
from ins_node.aids.columns import SPEEDS
from ins_node.config.text_file import TextDecoder
from ins_node.errors import InsError
from ins_node.formats.loggers import receiver
from ins_node.formats.loggers.bundle import Warn
from ins_node.formats.table import NoRowsError, Stream, cells, clocks, files

SENTENCE = re.compile(r"\$[A-Z]{2}(?:GGA|RMC|GST|ZDA),[\w.,+ -]{0,200}(\*[\dA-Fa-f]{2})?")
_LONGEST = 256  # characters: more than that pattern matches
_READ_BYTES = 1 << 19
_CHUNK_FIXES = 5000
# By GGA's quality. The others are no measurement: none, dead reckoning, or typed in.
_RANGE_ERRORS_M = {
    **dict.fromkeys([1, 3, 8], receiver.SINGLE_M),
    **dict.fromkeys([2, 9], receiver.DIFFERENTIAL_M),
    4: receiver.RTK_FIXED_M,
    5: receiver.RTK_FLOAT_M,
}
_DAY = "day"  # since 1970, among a sentence's values


class _Sentence(NamedTuple):
    second: float  # of the day
    kind: str
    values: dict[str, float] | None  # None says that there is no fix


class Nmea(Stream):
    def __init__(self, path: Path, warn: Warn) -> None:
        super().__init__(path, "NMEA", clocks.UTC)
        self._warn, self._damaged = warn, 0
        self.units, self.notes = dict(receiver.UNITS), [receiver.DILUTION_NOTE]
        first = list(itertools.islice(self._fixes(), _CHUNK_FIXES))
        if not first:
            damaged = f" {self._damaged} of them are damaged." * bool(self._damaged)
            raise NoRowsError(f"{path} has no GGA or RMC sentence with a valid fix.{damaged}")
        dated = next((fix[_DAY] * clocks.DAY_S + s for s, fix in first if _DAY in fix), None)
        self._near_s = first[0][0] if dated is None else dated
        if dated is None:
            self.clock = clocks.Clock("the UTC time of day, with no date", clocks.DAY_S)

    def __iter__(self) -> Iterator[dict[str, Array]]:
        fixes, near_s = self._fixes(), self._near_s
        while chunk := list(itertools.islice(fixes, _CHUNK_FIXES)):
            time_ns = []
            for second, fix in chunk:
                day = round((near_s - second) / clocks.DAY_S)
                day = day if self.clock.period_s else int(fix.get(_DAY, day))
                near_s = day * clocks.DAY_S + second
                time_ns.append(day * clocks.DAY_S * clocks.SECOND_NS + round(second * 1e6) * 1000)
            yield receiver.as_chunk(time_ns, [fix for _, fix in chunk])

    def _fixes(self) -> Iterator[tuple[float, dict[str, float]]]:
        """The sentences that share a time make one fix."""
        for second, epoch in itertools.groupby(self._sentences(), lambda one: one.second):
            by_kind = {one.kind: one.values for one in epoch}
            if by_kind.get("GGA", by_kind.get("RMC")):
                parts = (by_kind.get(kind) or {} for kind in ("ZDA", "RMC", "GGA", "GST"))
                yield second, {name: value for part in parts for name, value in part.items()}

    def _sentences(self) -> Iterator[_Sentence]:
        import pynmea2

        self._damaged, has_sums = 0, False
        for match in self._matches():
            has_sums |= bool(match[1])  # from then on, a sentence without one was cut short
            try:
                message = pynmea2.parse(match[0], check=has_sums)
                if time := message.data[0]:
                    second = cells.time_of_day(f"{time[:2]}:{time[2:4]}:{time[4:]}")
                    yield _Sentence(second, message.sentence_type, _values(message))
            except (ValueError, TypeError, IndexError):
                self._damaged += 1
        if self._damaged:
            self._warn(f"{self._damaged} sentences in {self.path} are damaged, and were left out.")

    def _matches(self) -> Iterator[re.Match[str]]:
        rest = ""
        for text in texts(self.path):
            text = rest + text
            cut = text.rfind("$", -_LONGEST)
            text, rest = (text, "") if cut < 0 else (text[:cut], text[cut:])
            yield from SENTENCE.finditer(text)
        yield from SENTENCE.finditer(rest)


def texts(path: Path) -> Iterator[str]:
    """Binary messages often lie between the sentences."""
    decoder = None
    for index, data in enumerate(files.pieces(path, _READ_BYTES)):
        try:
            decoder = decoder if index else TextDecoder(data, path)
        except InsError:
            decoder = None
        yield decoder.decode(data, final=False) if decoder else data.decode("latin-1")


def _number(value: Any) -> float:
    return math.nan if value in (None, "") else float(value)


def _values(message: Any) -> dict[str, float] | None:
    kind = message.sentence_type
    if kind == "GST":
        errors = message.std_dev_latitude, message.std_dev_longitude, message.std_dev_altitude
        sigmas = zip(("sigma_north", "sigma_east", "sigma_up"), map(_number, errors))
        return {name: sigma for name, sigma in sigmas if sigma > 0}
    if kind == "ZDA":
        return _day(f"{message.day}/{message.month}/{message.year}")
    if not (message.lat and message.lon):
        return None
    if not (message.lat_dir in ("N", "S") and message.lon_dir in ("E", "W")):
        raise ValueError
    place = {"latitude": message.latitude, "longitude": message.longitude}
    if kind == "GGA":
        if message.gps_qual not in _RANGE_ERRORS_M:
            return None
        hdop, error_m = _number(message.horizontal_dil), _RANGE_ERRORS_M[message.gps_qual]
        heights = {"altitude_msl": message.altitude, "geoid_height": message.geo_sep}
        return (
            place
            | {n: _number(h) for n, h in heights.items()}
            | receiver.from_dilution(hdop, error_m)
        )
    date, mode = message.data[8], "".join(message.data[11:12])
    if message.status != "A" or mode in ("E", "M", "N"):
        return None
    speed_mps = _number(message.spd_over_grnd) * SPEEDS["knots"]
    motion = {"speed": speed_mps, "course": _number(message.true_course)}
    return place | motion | _day(f"{date[:2]}/{date[2:4]}/{date[4:]}")


def _day(text: str) -> dict[str, float]:
    read = cells.date("dmy")
    return {_DAY: day} if cells.reads(read, [text]) and 0 < (day := read(text)) < 50_000 else {}
