"""Records as kernels get them in plain Python, where numpy's own would take much of the time.

numpy builds a new array for each field that is read. These keep their arrays, which share the
record's memory, so the state is the same whichever way it is reached.
"""

from __future__ import annotations

from typing import Any

_MOST_RECORDS = 64  # a longer array holds samples or solutions, each of which is visited once


class RecordView(dict[str, Any]):
    """Holds the fields that are arrays or records. A number is looked up each time."""

    __slots__ = ("_numbers", "record")

    def __init__(self, record: Any) -> None:
        self.record = record  # an array of one
        self._numbers: dict[str, Any] = {}

    def __missing__(self, name: str) -> Any:
        if name in self._numbers:
            return self._numbers[name][0]
        field = self.record[name]
        if field.ndim == 1 and not field.dtype.names:
            self._numbers[name] = field
            return field[0]
        part = RecordView(field) if field.ndim == 1 else viewed(field[0])
        dict.__setitem__(self, name, part)
        return part

    def __setitem__(self, name: str, value: Any) -> None:
        if name in self._numbers:
            self._numbers[name][0] = value
        else:
            self[name]
            self.record[name] = _bare(value)


class RecordsView(list[RecordView]):
    def __init__(self, records: Any) -> None:
        super().__init__([RecordView(records[i : i + 1]) for i in range(len(records))])
        self.records = records

    def __setitem__(self, index: Any, value: Any) -> None:
        self.records[index] = _bare(value)


def _bare(value: Any) -> Any:
    return value.record[0] if isinstance(value, RecordView) else value


def viewed(value: Any) -> Any:
    """A view of a short array of records. Anything else comes back as it is."""
    is_records = getattr(value, "ndim", 0) == 1 and value.dtype.names
    return RecordsView(value) if is_records and len(value) <= _MOST_RECORDS else value


class Arguments:
    """The views of one function's arguments, kept for as long as it gets the same arrays."""

    def __init__(self) -> None:
        self._last: dict[int, RecordsView] = {}

    def viewed(self, arguments: tuple[Any, ...]) -> list[Any]:
        views = list(arguments)
        for place, value in enumerate(arguments):
            if (last := self._last.get(place)) is not None and last.records is value:
                views[place] = last
            elif (view := viewed(value)) is not value:
                views[place] = self._last[place] = view
        return views
