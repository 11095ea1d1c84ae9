"""A text file, plain or gzipped, as batches of lines."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ins_node.config.text_file import TextDecoder
from ins_node.errors import InsError
from ins_node.formats.table.content import Content

MAX_LINE_LENGTH = 1 << 20  # characters: it bounds the memory for a file with no newlines
MAX_ROW_LINES = 20  # a quoted cell may hold newlines; with more, the quotation mark is a stray
_READ_BYTES = 1 << 19  # thousands of rows for each call of numpy, and below MAX_LINE_LENGTH


class Unsplit(Sequence[str]):
    """Lines that are split only when asked for, since the compiled parser takes the whole text.

    Each ends with a newline.
    """

    def __init__(self, text: str) -> None:
        self.text = text
        self.utf8 = np.frombuffer(text.encode(), np.uint8)
        self._count = int(np.count_nonzero(self.utf8 == ord("\n")))  # quicker than str.count

    @staticmethod
    def of(lines: Sequence[str]) -> Unsplit:
        return lines if isinstance(lines, Unsplit) else Unsplit("\n".join([*lines, ""]))

    @cached_property
    def _lines(self) -> list[str]:
        return self.text.split("\n")[:-1]

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[str]:
        return iter(self._lines)

    def __getitem__(self, index: Any) -> Any:
        return self if index == slice(0, None) else self._lines[index]


class Batch(NamedTuple):
    first_line: int  # counted from 1
    lines: Sequence[str]
    unfinished: bool = False  # the file's last line, alone, with no newline after it


def line_error(path: Path, line: int, cause: str) -> InsError:
    return InsError(f"{path}, line {line}: {cause}.")


class Lines:
    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self._path, self._warn = path, warn
        self._content = Content(path)

    @property
    def fraction_done(self) -> float:
        return self._content.fraction_done

    def batches(self) -> Generator[Batch, None, None]:
        line, rest = 1, ""
        for text in self._texts():
            text = rest + text
            end = text.rfind("\n") + 1
            lines: Sequence[str] = Unsplit(text[:end])
            rest = text[end:]
            if rest.endswith("\0"):  # a power cut leaves a tail of zeros
                rest = rest.rstrip("\0") + "\0"
            # A piece is shorter than the limit, so only a line carried over can exceed it.
            if (text.index("\n") if end else len(rest)) > MAX_LINE_LENGTH:
                cause = f"it is longer than the limit of {MAX_LINE_LENGTH} characters"
                raise line_error(self._path, line, cause)
            whole = _outside_quotes(lines) if '"' in text else len(lines)
            if whole < len(lines):
                lines, rest = lines[:whole], "\n".join([*lines[whole:], rest])
            if lines:
                yield Batch(line, lines)
                line += len(lines)
        *lines, rest = rest.rstrip("\0\x1a").split("\n")
        if lines:
            yield Batch(line, lines)
            line += len(lines)
        if self._content.is_cut:
            self._warn(f"{self._path} is cut off at line {line}. The rows before it were used.")
        elif rest.strip():
            yield Batch(line, [rest], unfinished=True)

    def _texts(self) -> Iterator[str]:
        decoder = None
        for data in self._content.pieces(_READ_BYTES):
            decoder = decoder or TextDecoder(data, self._path)
            yield decoder.decode(data, final=False)
        if decoder:
            yield decoder.decode(b"", final=True)


def _outside_quotes(lines: Sequence[str]) -> int:
    """How many lines to take so as not to end inside a quoted cell of a few lines."""
    if "".join(lines).count('"') % 2:
        for index in range(len(lines) - 1, max(len(lines) - MAX_ROW_LINES, 0), -1):
            if lines[index].count('"') % 2:
                return index
    return len(lines)
