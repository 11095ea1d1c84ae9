"""Finds the NMEA 0183 sentences in a log, among whatever else it holds, and reads their values."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ins_node.aids.columns import SPEEDS
from ins_node.config.text_file import TextDecoder
from ins_node.errors import InsError
from ins_node.formats.loggers import receiver
from ins_node.formats.loggers.bundle import Warn
from ins_node.formats.table import cells
from ins_node.formats.table.content import Content

DAY = "day"  # since 1970, among a sentence's values
HEADING = "HDT"  # the kind of THS too, which succeeds it
_FIELDS = r"[\w.,+ -]{0,200}"
_SENTENCE = re.compile(
    rf"\$[A-Z]{{2}}(GGA|GNS|RMC|GST|ZDA|HDT|THS),({_FIELDS})(\*[\dA-Fa-f]{{2}})?"
)
_UNFINISHED = re.compile(rf"\$[A-Z]{{5}}{_FIELDS}(\*[\dA-Fa-f]?)?")
_LONGEST = 256  # characters: more than those patterns match
_READ_BYTES = 1 << 19
# By GGA's quality. The others are no measurement: none, dead reckoning, or typed in.
_RANGE_ERRORS_M = {
    **dict.fromkeys([1, 3, 8], receiver.SINGLE_M),
    **dict.fromkeys([2, 9], receiver.DIFFERENTIAL_M),
    4: receiver.RTK_FIXED_M,
    5: receiver.RTK_FLOAT_M,
}
_STATUSES = {2: 1, 9: 1, 4: 2, 5: 2}  # NavSatStatus's, by GGA's quality; else 0
_QUALITIES = {"A": 1, "D": 2, "P": 3, "R": 4, "F": 5, "S": 8}  # GGA's, by the letter of a mode
_NO_MEASUREMENT = ("E", "M", "N", "V")  # the modes: dead reckoning, typed in, none, not valid

Values = dict[str, float]


class Sentence(NamedTuple):
    second: float  # of the day
    kind: str
    values: Values | None  # None says that there is no measurement


class Sentences:
    """Iterating gives those that have a time, from the start each time.

    A heading has none of its own. The first after a new time takes that time, and any further
    ones, which are later by an unknown amount, are left out.
    """

    def __init__(self, path: Path, warn: Warn) -> None:
        self._path, self._warn = path, warn
        self.damaged = 0

    def __iter__(self) -> Iterator[Sentence]:
        import pynmea2

        self.damaged, has_sums = 0, False
        second, heading_second = None, None
        for match in self._matches():
            kind, fields = match[1], match[2].split(",")
            has_sums |= bool(match[3])  # from then on, a sentence without one was cut short
            try:
                with contextlib.suppress(pynmea2.SentenceTypeError):  # THS, once its sum is checked
                    message = pynmea2.parse(match[0], check=has_sums)
                if kind in ("HDT", "THS"):
                    if second is not None and second != heading_second:
                        heading_second = second
                        yield Sentence(second, HEADING, _heading(*fields[:2]))
                elif not (time := fields[0]):
                    second = None
                # With no mode, GNS only adds one system's corrections to the sentence before it.
                elif kind != "GNS" or fields[5]:
                    second = cells.time_of_day(f"{time[:2]}:{time[2:4]}:{time[4:]}")
                    yield Sentence(second, kind, _values(message))
            except (ValueError, TypeError, IndexError):
                self.damaged, second = self.damaged + 1, None
        if self.damaged:
            self._warn(f"{self.damaged} sentences in {self._path} are damaged, and were left out.")

    def _matches(self) -> Iterator[re.Match[str]]:
        content, rest = Content(self._path), ""
        for text in _texts(content):
            text = rest + text
            if text.endswith("\0"):  # a power cut leaves a tail of zeros
                text = text.rstrip("\0") + "\0"
            last = text.rfind("$", -_LONGEST)
            text, rest = (text, "") if last < 0 else (text[:last], text[last:])
            yield from _SENTENCE.finditer(text)
        is_unfinished = _UNFINISHED.fullmatch(rest.rstrip("\0\x1a"))
        if not is_unfinished:
            yield from _SENTENCE.finditer(rest)
        if is_unfinished or content.is_cut:
            self._warn(f"{self._path} is cut off. The sentences before that were used.")


def head(path: Path) -> str:
    """The start of a log as text, though it may be partly binary."""
    return next(_texts(Content(path)), "")


def are_in(text: str) -> bool:
    return bool(_SENTENCE.search(text))


def _texts(content: Content) -> Iterator[str]:
    """Binary messages often lie between the sentences."""
    decoder = None
    for index, data in enumerate(content.pieces(_READ_BYTES)):
        with contextlib.suppress(InsError):
            decoder = decoder if index else TextDecoder(data, content.path)
        yield decoder.decode(data, final=False) if decoder else data.decode("latin-1")
    if decoder:
        yield decoder.decode(b"", final=True)


def _number(value: Any) -> float:
    return math.nan if value in (None, "") else float(value)


def _heading(degrees: str, mode: str) -> Values | None:
    """In place of a mode, HDT has T for true."""
    return {"heading": float(degrees)} if degrees and mode not in _NO_MEASUREMENT else None


def _values(message: Any) -> Values | None:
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
        return _fix(message, place, [message.gps_qual], message.horizontal_dil)
    if kind == "GNS":  # it has a mode for each system of satellites
        qualities = [_QUALITIES.get(mode) for mode in message.mode_indicator]
        return _fix(message, place, qualities, message.hdop)
    date, mode = message.data[8], "".join(message.data[11:12])
    if message.status != "A" or mode in _NO_MEASUREMENT:
        return None
    speed_mps = _number(message.spd_over_grnd) * SPEEDS["knots"]
    motion = {"speed": speed_mps, "course": _number(message.true_course)}
    return place | motion | _day(f"{date[:2]}/{date[2:4]}/{date[4:]}")


def _fix(message: Any, place: Values, qualities: list[int | None], hdop: str) -> Values | None:
    if not (errors_m := [_RANGE_ERRORS_M[one] for one in qualities if one in _RANGE_ERRORS_M]):
        return None
    heights = {"altitude_msl": _number(message.altitude), "geoid_height": _number(message.geo_sep)}
    status = {"status.status": max(_STATUSES.get(one or 0, 0) for one in qualities)}
    return place | heights | status | receiver.from_dilution(_number(hdop), min(errors_m))


def _day(text: str) -> Values:
    read = cells.date("dmy")
    return {DAY: day} if cells.reads(read, [text]) and 0 < (day := read(text)) < 50_000 else {}
