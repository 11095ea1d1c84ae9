"""Files on disk or inside a zip archive. A path leads into an archive as into a folder."""

from __future__ import annotations

import contextlib
import io
import os
import stat
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, cast

from ins_node.config.text_file import unreadable
from ins_node.errors import InsError

if TYPE_CHECKING:
    from zipfile import ZipFile

MAX_FILES = 100_000  # in an archive: room for a phone's recording with its camera frames
_ZIP_MAGIC = b"PK\x03\x04"
_WORKBOOK_FILES = {"[Content_Types].xml", "mimetype"}  # Excel's and LibreOffice's are zips too


@contextlib.contextmanager
def opened(path: Path) -> Iterator[tuple[io.BufferedReader, int]]:
    """The bytes and how many there are. Nothing is unpacked to disk, or all at once."""
    try:
        status = os.stat(path)
    except NotADirectoryError:
        if not (found := _archive_of(path)):
            raise
        with _member(*found) as member:
            yield member
        return
    if not stat.S_ISREG(status.st_mode):
        raise InsError(f"{path} is not a regular file.")
    with open(path, "rb") as file:
        yield file, status.st_size


def listing(path: Path) -> dict[Path, int] | None:
    """The files of a folder or an archive and of the folders in it, with their sizes.

    None for any other file.
    """
    try:
        if path.is_dir():
            files = (file for pattern in ("*", "*/*") for file in path.glob(pattern))
            return {file: file.stat().st_size for file in sorted(files) if file.is_file()}
        if not (found := _archive_of(path)):
            return None
    except OSError as error:
        raise unreadable(path, error) from None
    with _archive(found[0]) as archive:
        sizes = {one.filename: one.file_size for one in archive.infolist() if not one.is_dir()}
    inside = {
        found[0] / name: size
        for name, size in sorted(sizes.items())
        if not name.startswith(("/", "__MACOSX/")) and ".." not in name.split("/")
    }
    inside = {file: size for file, size in inside.items() if path in file.parents}
    return inside if inside and not _WORKBOOK_FILES & sizes.keys() else None


def _archive_of(path: Path) -> tuple[Path, str] | None:
    file = next((one for one in (path, *path.parents) if one.is_file()), None)
    if file is None:
        return None
    with open(file, "rb") as stream:
        is_zip = stream.read(len(_ZIP_MAGIC)) == _ZIP_MAGIC
    return (file, path.relative_to(file).as_posix()) if is_zip else None


@contextlib.contextmanager
def _archive(path: Path) -> Iterator[ZipFile]:
    import zipfile

    try:
        with zipfile.ZipFile(path) as archive:
            if len(archive.infolist()) > MAX_FILES:
                raise InsError(f"{path} holds more than {MAX_FILES} files, the limit.")
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeError) as error:
        cure = "Copy or export it again"
        raise InsError(f"{path} is a damaged or cut-off zip archive: {error}. {cure}.") from None


@contextlib.contextmanager
def _member(path: Path, name: str) -> Iterator[tuple[io.BufferedReader, int]]:
    import zipfile

    with _archive(path) as archive:
        entry = next((one for one in archive.infolist() if Path(one.filename) == Path(name)), None)
        if entry is None:
            raise InsError(f"{path} holds no file {name}.")
        if entry.flag_bits & 1:
            raise InsError(f"{path} is encrypted. Unpack it first.")
        # zipfile unpacks the other methods with no bound on memory.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InsError(f"{path} is packed by another method than deflate. Unpack it first.")
        with archive.open(entry) as stream:
            yield cast(io.BufferedReader, stream), entry.file_size
