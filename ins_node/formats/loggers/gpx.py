"""The track points of a GPX file."""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import datetime, timedelta, timezone
from pathlib import Path
from xml.parsers import expat

from ins_node._types import Array
from ins_node.config.text_file import TextDecoder
from ins_node.errors import InsError
from ins_node.formats.loggers import receiver
from ins_node.formats.loggers.bundle import Warn
from ins_node.formats.table import NoRowsError, Stream, clocks
from ins_node.formats.table.content import Content
from ins_node.formats.table.lines import line_error
from ins_node.formats.table.times import LATEST_NS

# gpxpy builds the whole tree in memory, and walks it by recursion.
MAX_BYTES = 1 << 26
MAX_ELEMENTS, MAX_DEPTH = 2_000_000, 32
MAX_PREFIXES = 200  # it takes time by their square. A file has up to some 20
_READ_BYTES = 1 << 20
_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)


class Gpx(Stream):
    def __init__(self, path: Path, warn: Warn) -> None:
        import gpxpy
        from gpxpy.gpx import GPXException

        super().__init__(path, "GPX", clocks.UTC)
        text = _text(path, warn)
        _check_limits(path, text)
        text = _tidied(path, text)
        try:
            tracks = gpxpy.parse(text).tracks
        except (GPXException, ValueError) as error:
            raise InsError(f"{path} cannot be read as GPX: {error!s:.200}.") from None
        points = [point for one in tracks for part in one.segments for point in part.points]
        time_ns, fixes, untimed = [], [], 0
        for point in points:
            untimed += point.time is None
            if point.time is None or point.type_of_gpx_fix == "none":
                continue
            time = point.time if point.time.tzinfo else point.time.replace(tzinfo=timezone.utc)
            time_us = (time - _EPOCH) // timedelta(microseconds=1)
            time_ns.append(max(min(time_us * 1000, LATEST_NS), -LATEST_NS))
            values = {
                "latitude": point.latitude,
                "longitude": point.longitude,
                "altitude_msl": None if point.type_of_gpx_fix == "2d" else point.elevation,
                "geoid_height": point.geoid_height,
                "speed": point.speed,
                "course": point.course,
            }
            fix = {name: value for name, value in values.items() if value is not None}
            fixes.append(
                fix | receiver.from_dilution(point.horizontal_dilution or 0, receiver.SINGLE_M)
            )
        if not fixes:
            raise NoRowsError(
                f"{path} has no track points with a time. Routes and waypoints are no fixes."
            )
        if untimed:
            warn(f"{untimed} track points in {path} have no readable time, and were left out.")
        self.units = dict(receiver.UNITS)
        self.notes = [receiver.DILUTION_NOTE] * any("sigma_north" in fix for fix in fixes)
        self._chunk = receiver.as_chunk(time_ns, fixes, self.units)

    def __iter__(self) -> Iterator[dict[str, Array]]:
        yield {name: values.copy() for name, values in self._chunk.items()}


def _text(path: Path, warn: Warn) -> str:
    data, content = bytearray(), Content(path)
    for piece in content.pieces(_READ_BYTES):
        data += piece
        if len(data) > MAX_BYTES:
            raise InsError(f"{path} is over {MAX_BYTES >> 20} MiB, the limit for a GPX file.")
    text = TextDecoder(bytes(data[:_READ_BYTES]), path).decode(bytes(data), final=True)
    # The declaration may name an encoding that the file has since lost.
    text = re.sub(r"<\?xml[^>]{0,200}>", "", text, count=1).rstrip("\0\x1a")
    whole, last, _ = text.rpartition("</trkpt>")
    is_open = bool(last) and "</gpx>" not in text
    if is_open or content.is_cut:
        warn(f"{path} is cut off. The track points before that were used.")
    return f"{whole}{last}</trkseg></trk></gpx>" if is_open else text


def _tidied(path: Path, text: str) -> str:
    """gpxpy seeks namespaces in the raw text, and is slow on blank space and on the bare word."""
    text = re.sub(r"\s\s+", " ", text)
    text = re.sub(r"xmlns(?![^\s=]{0,200} ?=)", "", text)
    if len(set(re.findall(r"xmlns([^=]*)", text))) > MAX_PREFIXES:
        raise InsError(
            f"{path} declares more than {MAX_PREFIXES} XML prefixes, the limit. "
            "Remove the xmlns attributes that it does not use."
        )
    return text


def _check_limits(path: Path, text: str) -> None:
    parser, depth, count = expat.ParserCreate(), 0, 0

    def refuse(cause: str) -> None:
        raise line_error(path, parser.CurrentLineNumber, cause)

    def start(*_: object) -> None:
        nonlocal depth, count
        depth, count = depth + 1, count + 1
        if depth > MAX_DEPTH or count > MAX_ELEMENTS:
            refuse(f"XML is limited to {MAX_DEPTH} levels and {MAX_ELEMENTS} elements")

    def end(_: object) -> None:
        nonlocal depth
        depth -= 1

    parser.StartElementHandler, parser.EndElementHandler = start, end
    # Its entities could stand for any amount of text, or for another file.
    parser.StartDoctypeDeclHandler = lambda *_: refuse("GPX has no DOCTYPE. Remove it")
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise line_error(
            path, error.lineno, f"not valid XML: {expat.ErrorString(error.code)}"
        ) from None
