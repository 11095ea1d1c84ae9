"""Opens the files of a bag, each by what it holds rather than by its name."""

from __future__ import annotations

import shutil
import tempfile
import weakref
from collections.abc import Callable
from pathlib import Path

from ins_node.config.text_file import unreadable
from ins_node.errors import InsError
from ins_node.formats.bag import mcap, ros1, sqlite
from ins_node.formats.bag.compression import ZSTD_MAGIC, DamagedError, unpack_zstd
from ins_node.formats.bag.parts import METADATA, SUFFIX, parts_in
from ins_node.formats.bag.storage import USED_WHAT_IS_LEFT, Storage

_STORAGES: dict[bytes, Callable[[Path, Path, Callable[[str], None]], Storage]] = {
    mcap.MAGIC: mcap.McapStorage,
    ros1.MAGIC: ros1.Ros1Storage,
    sqlite.MAGIC: sqlite.SqliteStorage,
}


def is_bag(path: Path) -> bool:
    try:
        if path.is_dir() or path.name == METADATA or SUFFIX.search(path.name):
            return True
        return path.is_file() and _head(path).startswith(tuple(_STORAGES))
    except OSError as error:
        raise unreadable(path, error) from None


class BagFiles:
    """The files in the order of recording. One that is unreadable is skipped, if others are not."""

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self.storages: list[Storage] = []
        failures = []
        try:
            folder = path.parent if path.name == METADATA and path.exists() else path
            files = parts_in(folder, warn) if folder.is_dir() else [path]
            self.paths = list(dict.fromkeys([path, *files]))
            for file in files:
                try:
                    self.storages.append(self._open(file))
                except DamagedError as error:
                    failures.append(f"{file} cannot be read as a bag: {error}.")
        except OSError as error:
            raise unreadable(Path(error.filename or path), error) from None
        if not self.storages:
            raise InsError(failures[0])
        for failure in failures:
            warn(f"{failure} The other files were used.")

    def _open(self, shown: Path) -> Storage:
        path = self._unpacked(shown) if _head(shown).startswith(ZSTD_MAGIC) else shown
        head = _head(path)
        for magic, storage in _STORAGES.items():
            if head.startswith(magic):
                return storage(path, shown, self._warn)
        raise DamagedError("it is not MCAP, sqlite3 or ROS 1 format 2.0" if head else "it is empty")

    def _unpacked(self, path: Path) -> Path:
        folder = Path(tempfile.mkdtemp(prefix="ins_node_"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        try:
            if not unpack_zstd(path, folder / "bag"):
                self._warn(f"{path} is cut off or damaged.{USED_WHAT_IS_LEFT}")
        except OSError as error:
            cure = "Set TMPDIR to a folder with room for it"
            raise InsError(f"Cannot unpack {path}: {error.strerror}. {cure}.") from None
        return folder / "bag"


def _head(path: Path) -> bytes:
    if path.exists() and not path.is_file():
        raise InsError(f"{path} is not a regular file.")
    with open(path, "rb") as file:
        return file.read(max(map(len, _STORAGES)))
