"""Finds the files of a bag, and opens each by what it holds rather than by its name."""

from __future__ import annotations

import re
import shutil
import tempfile
import weakref
from collections.abc import Callable
from pathlib import Path

from ins_node.config.text_file import unreadable
from ins_node.errors import InsError
from ins_node.formats.bag import mcap, ros1, sqlite
from ins_node.formats.bag.compression import ZSTD_MAGIC, DamagedError, unpack_zstd
from ins_node.formats.bag.storage import USED_WHAT_IS_LEFT, Storage

METADATA = "metadata.yaml"
_MAX_METADATA_BYTES = 1 << 24  # it lists some 100 000 files in this; the rest is not read
_SUFFIX = re.compile(r"\.(mcap|db3|bag)(\.zstd|\.active)?$")
_STORAGES: dict[bytes, Callable[[Path, Path, Callable[[str], None]], Storage]] = {
    mcap.MAGIC: mcap.McapStorage,
    ros1.MAGIC: ros1.Ros1Storage,
    sqlite.MAGIC: sqlite.SqliteStorage,
}


def is_bag(path: Path) -> bool:
    try:
        if path.is_dir() or path.name == METADATA or _SUFFIX.search(path.name):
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
            files = _files_in(folder, warn) if folder.is_dir() else [path]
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


def _files_in(folder: Path, warn: Callable[[str], None]) -> list[Path]:
    # Playing a compressed bag leaves an unpacked copy beside it, and that one sorts first.
    by_name: dict[str, Path] = {}
    for file in sorted(folder.iterdir()):
        if _SUFFIX.search(file.name) and file.is_file() and not file.name.startswith("."):
            by_name.setdefault(file.name.removesuffix(".zstd"), file)
    if not by_name:
        inner = [*folder.glob("*.csv*"), *(file.parent for file in folder.glob(f"*/{METADATA}"))]
        found = ", ".join(sorted(path.name for path in inner))
        hint = f" Name one of these instead: {found:.300}." if found else ""
        raise InsError(f"{folder} is a folder with no .mcap, .db3 or .bag file in it.{hint}")
    listed = _listed_in(folder / METADATA)
    if listed & by_name.keys() and (missing := sorted(listed - by_name.keys())):
        warn(f"{folder} lacks {', '.join(missing):.300}. The other files were used.")
    names = sorted(by_name, key=_split_number)
    numbers = {_split_number(name) for name in names} - {-1}
    # ROS 1 also puts the date in the name of each part.
    series = {re.sub(r"(_?\d{4}(-\d\d){5})?_\d+\.\w+(\.active)?$", "", name) for name in names}
    if len(names) > 1 and (len(series) > 1 or len(numbers) < len(names)):
        names = [name for name in names if name in listed]
        if not names:
            found = ", ".join(by_name)
            raise InsError(f"{folder} holds several recordings. Name one of them: {found:.300}.")
    return [by_name[name] for name in names]


def _split_number(name: str) -> int:
    match = re.search(r"_(\d+)$", _SUFFIX.sub("", name))
    return int(match[1]) if match else -1


def _listed_in(metadata: Path) -> set[str]:
    """The files that metadata.yaml names. Nothing else in it is needed, so it may be damaged."""
    if not metadata.is_file():
        return set()
    with open(metadata, "rb") as file:
        text = file.read(_MAX_METADATA_BYTES).decode(errors="replace")
    paths = re.findall(
        r"^ *- (?:path: )?['\"]?(.*\.(?:mcap|db3))(?:\.zstd)?['\"]?\s*?$", text, re.M
    )
    return {path.rpartition("/")[2] for path in paths}
