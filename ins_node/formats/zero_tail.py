"""A power cut leaves zeros where a file had grown, but its data had not yet been written."""

from __future__ import annotations

import os
from typing import IO

_STEP_BYTES = 1 << 16


def start_of(file: IO[bytes]) -> int:
    """The file's length without the zeros at its end. Moves the file's position."""
    end = file.seek(0, os.SEEK_END)
    while end:
        start = file.seek(max(end - _STEP_BYTES, 0))
        if kept := len(file.read(end - start).rstrip(b"\0")):
            return start + kept
        end = start
    return 0
