"""Decodes text as editors, Windows and spreadsheets save it."""

from __future__ import annotations

import codecs
import io
from pathlib import Path

from ins_node.errors import InsError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# UTF-16 with no mark shows as a zero in every second byte of ASCII text.
_SAMPLE_BYTES = 512  # a few lines are enough to see that
_LEAST_ZEROS = 1 / 4  # of the bytes, on one side: half of the characters are ASCII
_MOST_STRAY_ZEROS = 1 / 50  # on the other side, where text has hardly any and binary data has many


def _as_code_page(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("ins_node.code_page", _as_code_page)


def encoding_of(head: bytes, path: Path) -> str:
    """The encoding of a file that begins with `head`. Refuses what is not text."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InsError(f"{path} is a workbook or a zip archive. Unpack it, or save it as text.")
    sample = head[:_SAMPLE_BYTES].rstrip(b"\0")
    if b"\0" not in sample:
        return "utf-8"
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    fewer, more = sorted((even / len(sample), odd / len(sample)))
    if more > _LEAST_ZEROS and fewer < _MOST_STRAY_ZEROS:
        return "utf-16-be" if even > odd else "utf-16-le"
    raise InsError(f"{path} is not a text file.")


class TextDecoder:
    """Turns successive pieces of a file into text with plain newlines and no byte-order mark.

    Bytes that are not UTF-8 are read as Windows-1252. That suits any code page as long as
    they are only in comments, since every one of them agrees with ASCII.
    """

    def __init__(self, head: bytes, path: Path) -> None:
        self.encoding = encoding_of(head, path)
        errors = "ins_node.code_page" if self.encoding == "utf-8" else "replace"
        decoder = codecs.getincrementaldecoder(self.encoding)(errors)
        self._decoder = io.IncrementalNewlineDecoder(decoder, translate=True)

    def decode(self, data: bytes, *, final: bool) -> str:
        # Joined files have marks in the middle too.
        return self._decoder.decode(data, final).replace("\ufeff", "")


def unreadable(path: Path, error: OSError) -> InsError:
    return InsError(f"Cannot read {path}: {error.strerror or error}.")
