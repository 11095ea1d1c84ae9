"""Decompression that is bounded, and that gives what it can of a stream that was cut off."""

from __future__ import annotations

import importlib
import sys
from pathlib import Path
from typing import Any, BinaryIO

from ins_node.errors import InsError
from ins_node.formats import zero_tail

MAX_CHUNK_BYTES = 1 << 30  # room for any image or cloud; a false length cannot take all memory
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
_DECOMPRESSORS = {
    "zstd": (_ZSTD, "ZstdDecompressor"),
    "lz4": ("lz4.frame", "LZ4FrameDecompressor"),
    "bz2": ("bz2", "BZ2Decompressor"),
}
_STEP_BYTES = 1 << 22  # unpacked at a time: a usual chunk at once, yet the limit is seen early


class DamagedError(Exception):
    """A part of a bag cannot be read. The rest may be sound."""


def require(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        cure = "pip install --upgrade rosbags, or on a robot `ins extras`."
        raise InsError(f"Reading this bag needs the module {module}. Run: {cure}") from None


def decompress(data: bytes, method: str) -> bytes:
    if method in ("", "none"):
        return data
    if method not in _DECOMPRESSORS:
        raise DamagedError(f"its compression, {method!r:.40}, is not known")
    module, name = _DECOMPRESSORS[method]
    decompressor = getattr(require(module), name)()
    parts: list[bytes] = []
    size = 0
    try:
        while size <= MAX_CHUNK_BYTES and not decompressor.eof:
            parts.append(decompressor.decompress(b"" if parts else data, _STEP_BYTES))
            size += len(parts[-1])
            if not parts[-1]:
                break
    except Exception as error:  # each library has errors of its own
        raise DamagedError("it cannot be decompressed") from error
    if size > MAX_CHUNK_BYTES:
        raise DamagedError(f"a chunk is over the limit of {MAX_CHUNK_BYTES >> 20} MiB")
    return b"".join(parts)


class _ZerosApart:
    """Gives the zeros at a file's end apart, since zstd drops the whole of a read that fails."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._zeros_at = file, zero_tail.start_of(file)
        file.seek(0)

    def read(self, count: int) -> bytes:
        before = self._zeros_at - self._file.tell()
        return self._file.read(min(count, before) if before > 0 else count)


def unpack_zstd(source: Path, target: Path) -> bool:
    """Returns whether the file was whole."""
    zstd = require(_ZSTD)
    with (
        open(source, "rb") as file,
        zstd.open(_ZerosApart(file)) as packed,
        open(target, "wb") as unpacked,
    ):
        try:
            while data := packed.read1(_STEP_BYTES):
                unpacked.write(data)
        except (EOFError, zstd.ZstdError):
            return False
    return True
