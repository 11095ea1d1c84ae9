"""The topics of a ULog file, which may be gzipped or cut off."""

from __future__ import annotations

import contextlib
import io
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO

from ins_node._types import Array
from ins_node.config.text_file import unreadable
from ins_node.errors import InsError
from ins_node.formats import zero_tail
from ins_node.formats.loggers.bundle import Warn
from ins_node.formats.table.content import Content

MAX_BYTES = 1 << 31  # pyulog holds the topics that are asked for in memory
_MAGIC = b"ULog\x01\x12\x35"
_HEADER_BYTES = 3  # of each message: its length and its kind
_COPY_BYTES = 1 << 20


def is_ulog(path: Path) -> bool:
    with contextlib.closing(Content(path).pieces(len(_MAGIC))) as pieces:
        return next(pieces, b"") == _MAGIC


def topics(path: Path, names: Sequence[str], warn: Warn) -> dict[str, Mapping[str, Array]]:
    """The fields of the first instance of each of these topics that the log has."""
    from pyulog import ULog

    content = Content(path)
    with _plain(content) as file, contextlib.redirect_stdout(io.StringIO()):
        messages = _WholeMessages(file)
        try:
            log = ULog(messages, names)
        except Exception as error:  # it raises many kinds, which differ among its releases
            cause = "it is cut off" if messages.is_cut else f"{error!s:.200}"
            raise InsError(f"{path} cannot be read as a ULog file: {cause}.") from None
    if messages.is_cut or content.is_cut:
        if not log.data_list:
            raise InsError(f"{path} is cut off before its first measurement.")
        warn(f"{path} is cut off. The messages before that were used.")
    if log.file_corruption:
        warn(f"{path} is damaged. What is readable was used.")
    return {one.name: one.data for one in reversed(log.data_list) if "timestamp" in one.data}


@contextlib.contextmanager
def _plain(content: Content) -> Iterator[IO[bytes]]:
    """pyulog seeks back and forth, so a log that is packed is unpacked first."""
    path = content.path
    too_large = InsError(f"{path} is over {MAX_BYTES >> 30} GiB, the limit for a ULog file.")
    try:
        if path.is_file():
            with open(path, "rb") as file:
                if file.read(len(_MAGIC)) == _MAGIC:
                    if path.stat().st_size > MAX_BYTES:
                        raise too_large
                    yield file
                    return
    except OSError as error:
        raise unreadable(path, error) from None
    try:
        with tempfile.TemporaryFile() as copy:
            for piece in content.pieces(_COPY_BYTES):
                if copy.tell() + copy.write(piece) > MAX_BYTES:
                    raise too_large
            yield copy
    except OSError as error:
        cure = "Set TMPDIR to a folder with room for it"
        raise InsError(f"Cannot unpack {path}: {error.strerror}. {cure}.") from None


class _WholeMessages:
    """The file as pyulog reads it, which would pass over a cut in silence.

    It would also take a message that runs on into a tail of zeros, so the file ends there.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.tell = file, file.tell
        self._zeros_at, self._size = zero_tail.start_of(file), file.seek(0, io.SEEK_END)
        self._at = file.seek(0)
        self.is_cut = False

    def read(self, count: int) -> bytes:
        # The last message of a whole log may well end in zeros.
        if self._at + count > self._zeros_at and self._at + count != self._size:
            self.is_cut |= (self._at, count) != (self._size, _HEADER_BYTES)
            self.seek(self._size)
            return b""
        self._at, self.is_cut = self._at + count, False  # in a damaged log it looks ahead
        return self._file.read(count)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = self._file.seek(offset, whence)
        return self._at

    def close(self) -> None:
        """Whoever opened the file closes it."""
