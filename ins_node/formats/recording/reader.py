"""A bag, a logger's export or an IMU table, with any files of aids, as one stream."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from ins_node.aids import registry
from ins_node.aids.drivers.reader import kind_of
from ins_node.config.parameters import Config
from ins_node.errors import InsError
from ins_node.formats import imu_csv
from ins_node.formats.aid_csv import AidCsv
from ins_node.formats.bag import Bag, is_bag
from ins_node.formats.imu_csv import ImuCsv
from ins_node.formats.loggers.bundle import Bundle, Opener
from ins_node.formats.loggers.opening import of_bundle, open_bundle, open_file, open_stream
from ins_node.formats.recording import account, offsets, order, side_file
from ins_node.formats.recording.stretch import Arrival, TimedStretch, on_imu_clock, timed
from ins_node.formats.table import NoRowsError, Stream, Wanted, clocks
from ins_node.measurements import ImuBlock, Measurement
from ins_node.navigator.aid_queue import delays_ns

OFF = "none"


class Recording:
    """Iterating gives the static transforms, then IMU blocks and aids, from the start each time.

    An aid that arrived during a block, or up to 5 s after it, comes before that block. An
    order comes exactly where it arrived, and nothing is moved across a step back in time.
    """

    def __init__(
        self,
        path: Path,
        files: Mapping[str, Path],
        topics: Mapping[str, str],
        aids: Collection[str],
        columns: Mapping[str, str],
        config: Config,
    ) -> None:
        self.warnings: list[str] = []
        self.notes: list[str] = []  # on the drivers that were recognised
        # With these, a node to which the bag itself is played reads each topic as it is read here.
        self.parameters: dict[str, str] = {}
        self.fraction_done = 0.0
        self._path, self._columns = path, columns
        self._source: Bag | ImuCsv
        self._tables: dict[str, AidCsv] = {}
        own_aids = [kind for kind in aids if kind not in files]
        bundle = None if is_bag(path) and not path.is_dir() else open_bundle(path, self._warn)
        if bundle is None and is_bag(path):
            if "imu" in columns:
                raise InsError(f"--columns is for a table, and {path} is a bag.")
            self._source = Bag(path, topics, own_aids, self._warn, config)
            self.notes, self.parameters = self._source.notes, self._source.parameters
            topics = {}
        else:
            for kind in sorted(topics.keys() & set(own_aids)):
                raise InsError(
                    f"--{kind.replace('_', '-')}-topic needs a bag, and {path} is not one."
                )
            wanted = self._asking("imu", topics, imu_csv.WANTED)
            if bundle is None:
                self._source = ImuCsv(path, open_file(path, wanted, self._warn))
            else:
                self._source = ImuCsv(path, of_bundle(path, bundle, "imu", wanted))
                self._add_bundled({key: bundle[key] for key in own_aids if key in bundle})
        for key, file in files.items():
            self._tables[key] = self._open_aid(key, partial(self._open_named, key, file, topics))
        self._join_clocks()
        streams = {table.flag: table.stream for table in self._tables.values()}
        if isinstance(self._source, ImuCsv):
            streams = {imu_csv.WANTED.flag: self._source.stream} | streams
        self.warnings += account.unused_columns(streams)
        self.topics: dict[str, str] = self._source.topics
        self.units: dict[str, str] = self._source.units
        self.paths: list[Path] = [*self._source.paths, *files.values()]

    def formats(self, config: Config) -> list[dict[str, Any]]:
        """How each file was taken: its format, axes, units and clock. Complete once it is read."""
        units = {"gyro": config.imu.gyro_unit, "accel": config.imu.accel_unit}
        if isinstance(self._source, Bag):
            first = account.of_bag(str(self._path), units, self.notes)
        else:
            stream = self._source.stream
            first = account.of_stream("imu", stream, units if "gyro_x" in stream.units else {})
        return [first, *(account.of_stream(k, one.stream, {}) for k, one in self._tables.items())]

    def _asking(self, key: str, topics: Mapping[str, str], wanted: Wanted) -> Wanted:
        return dataclasses.replace(
            wanted, topic=topics.get(key), columns=self._columns.get(key, "")
        )

    def _open_named(
        self, key: str, file: Path, topics: Mapping[str, str], wanted: Wanted
    ) -> Stream:
        return open_stream(file, kind_of(key), self._asking(key, topics, wanted), self._warn)

    def _open_aid(self, key: str, opener: Opener) -> AidCsv:
        table = registry.inputs()[key].table
        assert table is not None
        return AidCsv(table, opener, self._warn)

    def _add_bundled(self, openers: Bundle) -> None:
        """Nobody asked for these by name, so one that is empty does not stop the rest."""
        for key, opener in openers.items():
            try:
                table = self._open_aid(key, opener)
                next(iter(table))
                self._tables[key] = table
            except NoRowsError as error:
                self._warn(str(error))

    def _join_clocks(self) -> None:
        """A clock that tells only the time of the day or week gets the rest from the other."""
        source = self._source
        imu_clock = source.stream.clock if isinstance(source, ImuCsv) else clocks.AS_WRITTEN
        for table in self._tables.values():
            clock = table.stream.clock
            if bool(clock.period_s) != bool(imu_clock.period_s):
                first = next(timed(source.stretches()), None)
                first_ns, imu_ns = next(iter(table))["time"][0], first.clock_ns[0] if first else 0
                table.shift_ns = clocks.shift_ns(clock, int(first_ns), imu_clock, int(imu_ns))
                if table.shift_ns:
                    table.stream.notes.append(
                        f"It was moved {table.shift_ns / 1e9:.0f} s, onto the IMU's clock."
                    )

    def __iter__(self) -> Iterator[Measurement]:
        return (measurement for measurement, _ in self.with_arrivals(Config()))

    def with_arrivals(self, config: Config) -> Iterator[tuple[Measurement, int | None]]:
        """As iterating, for these frames and delays, and with `arrival_ns` for the navigator."""
        return self._read(order.aids_first, config)

    def in_arrival_order(self) -> Iterator[Measurement]:
        """The same measurements with no look-ahead: blocks are cut at each aid."""
        return (measurement for measurement, _ in self._read(order.as_arrived, Config()))

    def _read(
        self,
        ordered: Callable[[Iterable[TimedStretch]], Iterator[ImuBlock | Arrival]],
        config: Config,
    ) -> Iterator[tuple[Measurement, int | None]]:
        self.fraction_done = 0.0
        edges = self._source.static_transforms()
        if isinstance(self._source, Bag):
            edges += self._source.fixed_on_tf(edges, config.frames)
        yield from ((edge, None) for edge in edges)
        stretches, delays = timed(self._source.stretches()), delays_ns(config)
        trace = offsets.ImuTrace(math.radians(1.0) if config.imu.gyro_unit == "deg/s" else 1.0)
        if self._tables:
            stretches = trace.following(stretches)
        for key, table in self._tables.items():
            stretches = side_file.merged(stretches, table, delays[key], self._warn)
        for item in ordered(stretches):
            if isinstance(item, ImuBlock):
                self.fraction_done = self._source.fraction_done
                yield item, None
            else:
                yield item.aid, on_imu_clock(item.imu_ns, config.imu.stamp_source)
        for key, table in self._tables.items():
            parameter = registry.inputs()[key].delay_parameter
            if doubt := offsets.doubt(table, trace, delays[key], parameter):
                self._warn(doubt)
        self.fraction_done = 1.0

    def _warn(self, sentence: str) -> None:
        if sentence not in self.warnings:
            self.warnings.append(sentence)


def open_recording(
    path: Path,
    *,
    topics: Mapping[str, str] | None = None,
    aids: Collection[str] | None = None,
    columns: Mapping[str, str] | None = None,
    config: Config | None = None,
    **tables: Path | None,
) -> Recording:
    """Open an IMU table, a logger's export or a bag, and check its headers and topics.

    `topics` maps "imu" or an input's key to a topic, or to "none" to go without that aid.
    `aids` are the keys wanted; None is all. A table given under a key replaces the bag's topic.
    `columns` maps the same keys to what --columns takes. `config` says how to read a bag's topics.
    """
    inputs = registry.inputs()
    named = {kind: topic for kind, topic in (topics or {}).items() if topic}
    for kind in sorted({*named, *tables, *(aids or ())} - {"imu", *inputs}):
        raise InsError(f"There is no input {kind!r}. They are imu, {', '.join(inputs)}.")
    if named.get("imu") == OFF:
        raise InsError("--imu-topic cannot be none: navigation needs an IMU.")
    wanted = [k for k in inputs if (aids is None or k in aids) and named.get(k) != OFF]
    files = {kind: Path(file) for kind, file in tables.items() if file}
    mapped = {kind: text for kind, text in (columns or {}).items() if text}
    for kind in sorted(mapped.keys() - {"imu", *files}):
        raise InsError(f"The columns of {kind} are given, but no file for it.")
    read = {kind: files[kind] for kind in wanted if kind in files}
    recording = Recording(Path(path), read, named, wanted, mapped, config or Config())
    for kind in sorted(files.keys() - set(wanted)):
        recording.warnings.append(f"{files[kind]} was not read, since the {kind} aid is off.")
        recording.paths.append(files[kind])
    return recording
