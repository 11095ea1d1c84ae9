"""rosbag2's sqlite3 files."""

from __future__ import annotations

import sqlite3
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from ins_node.errors import InsError
from ins_node.formats.bag.compression import DamagedError
from ins_node.formats.bag.storage import USED_WHAT_IS_LEFT, Channel, Message, channel

MAGIC = b"SQLite format 3\0"


class SqliteStorage:
    def __init__(self, path: Path, shown: Path, warn: Callable[[str], None]) -> None:
        self._path, self._shown, self._warn = path, shown, warn
        self._is_whole = True
        try:
            with closing(self._connect()) as database:
                rows = database.execute("SELECT id, name, type, serialization_format FROM topics")
                self._channels = {row[0]: channel(*map(str, row[1:])) for row in rows}
                pages, self._page_size = (
                    database.execute(f"PRAGMA page_{name}").fetchone()[0]
                    for name in ("count", "size")
                )
        except (sqlite3.Error, UnicodeError) as error:
            if "no such" in str(error):
                raise InsError(f"{shown} is a database, but not a ROS 2 bag.") from None
            raise DamagedError(str(error)) from None
        if not self._has_log() and path.stat().st_size < pages * self._page_size:
            self._note_damage()
        by_id = Counter(row[0] for row in self._rows("SELECT topic_id FROM messages NOT INDEXED"))
        self.counts: dict[Channel, int] = Counter()
        for topic_id in by_id.keys() & self._channels.keys():
            self.counts[self._channels[topic_id]] += by_id[topic_id]

    def messages(self, channels: Collection[Channel]) -> Iterator[Message]:
        wanted = {i: c for i, c in self._channels.items() if c in channels and c in self.counts}
        if not wanted:
            return
        is_wanted = f"+topic_id IN ({', '.join('?' * len(wanted))})"
        if self._is_whole:
            query = f"SELECT timestamp, topic_id, data FROM messages WHERE {is_wanted}"
            rows = self._rows(f"{query} ORDER BY timestamp, id", *wanted)
        else:
            rows = self._salvaged_rows(is_wanted, *wanted)
        for time_ns, topic_id, payload in rows:
            if isinstance(time_ns, int) and isinstance(payload, bytes) and topic_id in wanted:
                yield time_ns, wanted[topic_id], payload

    def definition(self, message_type: str) -> str:
        query = "SELECT encoded_message_definition FROM message_definitions WHERE topic_type = ?"
        try:
            with closing(self._connect()) as database:
                row = database.execute(query, [message_type]).fetchone()
        except (sqlite3.Error, UnicodeError):  # Humble's have no such table
            return ""
        return str(row[0]) if row else ""

    def _salvaged_rows(self, is_wanted: str, *values: int) -> Iterator[Any]:
        """In order of writing, since the index points to pages that are gone.

        The last page's worth is held back: SQLite fills half a page with zeros, and then gives
        its rows as if they were sound.
        """
        columns = f"length(data), timestamp, topic_id, CASE WHEN {is_wanted} THEN data END"
        held: deque[tuple[int, Any]] = deque()
        held_bytes = 0
        for length, *row in self._rows(f"SELECT {columns} FROM messages ORDER BY id", *values):
            # Of a large message, as little as a tenth of a page lies among the rows.
            held.append((min(length or 0, self._page_size // 10), row))
            held_bytes += held[-1][0]
            while held_bytes - held[0][0] >= self._page_size:
                held_bytes -= held[0][0]
                yield held.popleft()[1]

    def _rows(self, query: str, *values: int) -> Iterator[Any]:
        try:
            with closing(self._connect()) as database:
                yield from database.execute(query, values)
        except (sqlite3.Error, UnicodeError):
            self._note_damage()

    def _note_damage(self) -> None:
        self._is_whole = False
        self._warn(f"{self._shown} is cut off or damaged.{USED_WHAT_IS_LEFT}")

    def _has_log(self) -> bool:
        """A recorder that was killed leaves its last messages in the write-ahead log."""
        log = self._path.with_name(self._path.name + "-wal")
        return log.is_file() and log.stat().st_size > 0

    def _connect(self) -> sqlite3.Connection:
        mode = "mode=ro" if self._has_log() else "immutable=1"
        uri = f"{self._path.resolve().as_uri()}?{mode}"
        database = sqlite3.connect(uri, uri=True, check_same_thread=False)
        # Nothing is written. This makes SQLite open a file that is shorter than its header says.
        database.execute("PRAGMA writable_schema = ON")
        return database
