"""Compiled code on disk, checked before numba sees it.

numba runs whatever its files hold, and writes them with no checksum, sync or lock. So it gets a
temporary folder of this process's own. What it writes there is kept as one file for each function,
with a checksum, and replaced whole. Processes that share the cache thus need no lock, and reading
it needs no right to write.
"""

from __future__ import annotations

import atexit
import hashlib
import logging
import marshal
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

SUFFIX = ".cache"
_COMPLETE = f"complete{SUFFIX}"  # lists the files that a start needs
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_UNPACKED = "ins_node-code-"
_TEMPORARY_ROOTS = (None, "/dev/shm")  # the second has room when bags have filled the disk

_Files = dict[str, bytes]


def _checksum(path: Path, payload: bytes | memoryview) -> bytes:
    digest = hashlib.sha256(path.name.encode())
    digest.update(payload)
    return digest.digest()


def _read(path: Path) -> _Files | None:
    """None for a file that is absent, unreadable or damaged."""
    try:
        data = memoryview(path.read_bytes())
    except OSError:
        return None
    payload = data[_CHECKSUM_BYTES:]
    return marshal.loads(payload) if data[:_CHECKSUM_BYTES] == _checksum(path, payload) else None


def _write(path: Path, files: _Files) -> None:
    payload, draft = marshal.dumps(files), path.with_suffix(f".{os.urandom(8).hex()}")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with open(draft, "wb") as file:
            file.write(_checksum(path, payload) + payload)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _lock(folder: Path) -> int | None:
    """Raises OSError if a running process has it. The lock lasts until the result is closed."""
    if sys.platform == "win32":
        return None
    import fcntl

    handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(handle)
        raise
    return handle


@cache
def _own_folder(root: str | None) -> Path:
    """It lasts as long as this process. Those of processes that were killed are removed."""
    fresh = Path(tempfile.mkdtemp(prefix="ins_node-new-", dir=root))
    for other in fresh.parent.glob(f"{_UNPACKED}*"):
        with suppress(OSError):
            if (handle := _lock(other)) is not None:
                shutil.rmtree(other, ignore_errors=True)
                os.close(handle)
    with suppress(OSError):  # where nothing can be locked, nothing is removed either
        _lock(fresh)
    folder = fresh.rename(fresh.with_name(_UNPACKED + os.urandom(8).hex()))  # only once locked
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _unpack(files: _Files, root: str | None) -> Path:
    folder = Path(tempfile.mkdtemp(dir=_own_folder(root)))
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def describe_damage(paths: Sequence[Path]) -> str:
    more = f" and {len(paths) - 1} more" if len(paths) > 1 else ""
    first = os.path.realpath(paths[0])
    return f"The compiled code is damaged or unreadable, as after a power cut ({first}{more})."


class CodeCache:
    """The files of one version of the kernels."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._warned = False
        self._used: set[Path] = set()

    def _path(self, function: str) -> Path:
        return self.folder / (re.sub(r"[^\w.]", "", function) + SUFFIX)

    def unpack(self, function: str) -> Path | None:
        """A folder for numba, with what is kept of a function if that is sound."""
        self._used.add(path := self._path(function))
        existed = os.path.exists(path)  # asked first, since another process may add it
        if (files := _read(path)) is None and existed:
            logging.getLogger("ins_node").warning(f"{describe_damage([path])} Compiling it again.")
        for root in _TEMPORARY_ROOTS:
            try:
                return _unpack(files or {}, root)
            except OSError as error:
                cause = error
        self.note_not_kept(cause)
        return None

    def keep(self, function: str, unpacked: Path) -> None:
        try:
            paths = unpacked.rglob("*.nb[ic]")
            files = {str(path.relative_to(unpacked)): path.read_bytes() for path in paths}
            _write(self._path(function), files)
        except OSError as error:
            self.note_not_kept(error)

    def note_not_kept(self, error: OSError) -> None:
        if not self._warned:
            self._warned = True
            logging.getLogger("ins_node").warning(
                f"The compiled code cannot be kept in {self.folder} ({error}). Make room, or set "
                "NUMBA_CACHE_DIR to a folder that can be written."
            )

    def _survey(self) -> dict[Path, _Files | None]:
        try:
            return {path: _read(path) for path in sorted(self.folder.glob(f"*{SUFFIX}"))}
        except OSError:  # a folder above it cannot be entered
            return {}

    def damaged(self) -> list[Path]:
        return [path for path, files in self._survey().items() if files is None and path.exists()]

    def discard(self, paths: Sequence[Path]) -> None:
        for path in paths:
            try:
                path.unlink(missing_ok=True)
            except OSError as error:
                self.note_not_kept(error)

    def is_complete(self) -> bool:
        """Whether all that a start needs is there, and nothing is damaged."""
        found = {path.name: files for path, files in self._survey().items()}
        needed = found.get(_COMPLETE)
        return needed is not None and needed.keys() <= found.keys() and None not in found.values()

    def mark_complete(self) -> None:
        """Lists the functions that this process has used, unless there is a list that holds."""
        listed = _read(path := self.folder / _COMPLETE)
        try:
            if listed is None or not all((self.folder / name).exists() for name in listed):
                _write(path, {used.name: b"" for used in self._used})
        except OSError as error:
            self.note_not_kept(error)
