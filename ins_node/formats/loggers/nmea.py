"""The fixes or the headings in a log of NMEA 0183 sentences."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from pathlib import Path

from ins_node._types import Array
from ins_node.formats.loggers import receiver
from ins_node.formats.loggers.bundle import Warn
from ins_node.formats.loggers.sentences import DAY, HEADING, Sentences, Values
from ins_node.formats.table import NoRowsError, Stream, clocks

_CHUNK_EPOCHS = 5000
_KINDS = ("ZDA", "RMC", "GNS", "GGA", "GST", HEADING)  # a later one's values replace an earlier's
_TIMED_NOTE = "A heading has no time of its own, and takes that of the sentence before it."
_UNUSED_NOTE = "It has headings too, which are used if it is also given as --heading."


class Nmea(Stream):
    def __init__(self, path: Path, warn: Warn, *, for_headings: bool) -> None:
        super().__init__(path, "NMEA", clocks.UTC)
        self._sentences, self._for_headings = Sentences(path, warn), for_headings
        first = list(itertools.islice(self._epochs(), _CHUNK_EPOCHS))
        if for_headings:
            self.units, self.notes = {"heading": "deg"}, [_TIMED_NOTE]
            needed = "valid HDT or THS sentence after one that tells the time, such as GGA or ZDA"
        else:
            self.units, self.notes = dict(receiver.UNITS), [receiver.DILUTION_NOTE]
            self.notes += [_UNUSED_NOTE] * any("heading" in values for _, values in first)
            needed = "GGA, GNS or RMC sentence with a valid fix"
        if not first:
            count = self._sentences.damaged
            raise NoRowsError(f"{path} has no {needed}." + f" {count} are damaged." * bool(count))
        dated = next((one[DAY] * clocks.DAY_S + s for s, one in first if DAY in one), None)
        self._near_s = first[0][0] if dated is None else dated
        if dated is None:
            self.clock = clocks.Clock("the UTC time of day, with no date", clocks.DAY_S)

    def __iter__(self) -> Iterator[dict[str, Array]]:
        epochs, near_s = self._epochs(), self._near_s
        while chunk := list(itertools.islice(epochs, _CHUNK_EPOCHS)):
            time_ns = []
            for second, values in chunk:
                day = round((near_s - second) / clocks.DAY_S)
                day = day if self.clock.period_s else int(values.get(DAY, day))
                near_s = day * clocks.DAY_S + second
                time_ns.append(day * clocks.DAY_S * clocks.SECOND_NS + round(second * 1e6) * 1000)
            names = [*self.units, *([] if self._for_headings else ["status.status"])]
            yield receiver.as_chunk(time_ns, [values for _, values in chunk], names)

    def _epochs(self) -> Iterator[tuple[float, Values]]:
        """The sentences that share a time make one measurement."""
        for second, epoch in itertools.groupby(self._sentences, lambda one: one.second):
            by_kind = {one.kind: one.values for one in epoch}
            # RMC tells least of a fix's quality, so it decides only where it is alone.
            deciding = {HEADING} if self._for_headings else by_kind.keys() & {"GGA", "GNS"}
            if any(by_kind.get(kind) for kind in deciding or {"RMC"}):
                parts = (by_kind.get(kind) or {} for kind in _KINDS)
                yield second, {name: value for part in parts for name, value in part.items()}
