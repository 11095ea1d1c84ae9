"""Opens a file, a folder or an archive by what it holds."""

from __future__ import annotations

import dataclasses
import re
from functools import partial
from pathlib import Path

from ins_node.errors import InsError
from ins_node.formats.bag import is_bag
from ins_node.formats.loggers import px4, ulog
from ins_node.formats.loggers.bundle import Bundle, Warn
from ins_node.formats.loggers.layouts import LAYOUTS
from ins_node.formats.table import Stream, Table, Wanted, files

_TABLE_SUFFIX = re.compile(r"\.(csv|tsv|txt)(\.gz)?$", re.IGNORECASE)
_MOST_TABLES = 200  # that are looked into: a phone has some 30 sensors


def open_bundle(path: Path, warn: Warn) -> Bundle | None:
    """The sensors of a log, or of a logger's folder or archive. None for anything else."""
    if (sizes := files.listing(path)) is None:
        return _with_layouts(px4.of_ulog(path, warn)) if ulog.is_ulog(path) else None
    if path.is_dir() and any(file.parent == path and is_bag(file) for file in sizes):
        return None
    from ins_node.formats.loggers import phyphox, sensor_logger

    sizes = {file: size for file, size in sizes.items() if not file.name.startswith(".")}
    while len(tops := {file.relative_to(path).parts[0] for file in sizes}) == 1 and not (
        path.is_dir() or path / min(tops) in sizes
    ):
        path /= min(tops)
    names = {file.relative_to(path).as_posix().casefold(): file for file in sizes if sizes[file]}
    tables = {_TABLE_SUFFIX.sub("", n): f for n, f in names.items() if _TABLE_SUFFIX.search(n)}
    found = px4.of_tables(path, {f: s for f, s in sizes.items() if f.parent == path}, warn)
    if not found and len(tables) <= _MOST_TABLES:
        found = sensor_logger.bundle(path, tables, warn) or phyphox.bundle(path, tables, warn)
    return _with_layouts(found) if found else None


def _with_layouts(bundle: Bundle) -> Bundle:
    def opened(key: str, wanted: Wanted) -> Stream:
        if wanted.columns:
            raise InsError(f"{wanted.flag} is for one table, and not for a logger's whole export.")
        return bundle[key](dataclasses.replace(wanted, layouts=LAYOUTS))

    return {key: partial(opened, key) for key in bundle}


def open_stream(path: Path, key: str, wanted: Wanted, warn: Warn) -> Stream:
    """The measurements of one input, from a file of any format or from a logger's export."""
    if (bundle := open_bundle(path, warn)) is None:
        return open_file(path, wanted, warn)
    return of_bundle(path, bundle, key, wanted)


def of_bundle(path: Path, bundle: Bundle, key: str, wanted: Wanted) -> Stream:
    if key == "velocity" and key not in bundle:  # a phone's is among its fixes
        key = "gnss"
    if key not in bundle:
        raise InsError(f"{path} holds no {key}. It has {', '.join(bundle) or 'no known sensor'}.")
    return bundle[key](wanted)


def open_file(path: Path, wanted: Wanted, warn: Warn) -> Stream:
    path = _only_file(path)
    try:
        return Table(path, dataclasses.replace(wanted, layouts=LAYOUTS), warn)
    except InsError:
        # Only now, since a table may well have a column of raw sentences.
        if not (stream := _of_a_receiver(path, wanted, warn)):
            raise
    if missing := wanted.lacks(stream.units):
        raise InsError(
            f"{path} is {stream.format_name}, which has no {', '.join(missing)}. "
            "Give it as --gnss, beside the IMU's file."
        )
    stream.units = {name: unit for name, unit in stream.units.items() if name in wanted.names}
    return stream


def _only_file(path: Path) -> Path:
    if (sizes := files.listing(path)) is None:
        return path
    inside = [file for file in sizes if not file.name.startswith(".")]
    if len(inside) == 1:
        return inside[0]
    names = ", ".join(file.relative_to(path).as_posix() for file in inside) or "nothing"
    example = f" Name one file, as in {inside[0]}." if inside else ""
    raise InsError(f"{path} is no known logger's export. It holds {names:.300}.{example}")


def _of_a_receiver(path: Path, wanted: Wanted, warn: Warn) -> Stream | None:
    from ins_node.formats.loggers import gpx, nmea, sentences

    head = sentences.head(path)
    if re.search(r"<gpx[\s>]", head):
        return gpx.Gpx(path, warn)
    if not sentences.are_in(head):
        return None
    return nmea.Nmea(path, warn, for_headings="heading" in wanted.choices[0])
