"""A bag or an IMU table, with any tables of aids, as one stream of measurements."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from pathlib import Path

from ins_node.aids import registry
from ins_node.config.parameters import Config
from ins_node.errors import InsError
from ins_node.formats.aid_csv import AidCsv
from ins_node.formats.bag import Bag, is_bag
from ins_node.formats.imu_csv import ImuCsv
from ins_node.formats.recording import order, side_file
from ins_node.formats.recording.stretch import Arrival, TimedStretch, on_imu_clock, timed
from ins_node.measurements import ImuBlock, Measurement
from ins_node.navigator.aid_queue import delays_ns

_OFF = "none"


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
    ) -> None:
        self.warnings: list[str] = []
        self.fraction_done = 0.0
        self._source: Bag | ImuCsv
        if is_bag(path):
            from_bag = [kind for kind in aids if kind not in files]
            self._source = Bag(path, topics, from_bag, self._warn)
            topics = {}
        else:
            for kind in sorted(topics.keys() & set(aids) - files.keys()):
                raise InsError(f"--{kind}-topic needs a bag, and {path} is not one.")
            self._source = ImuCsv(path, topics.get("imu"), self._warn)
        self._tables = {k: AidCsv(k, file, topics.get(k), self._warn) for k, file in files.items()}
        self.topics: dict[str, str] = self._source.topics
        self.units: dict[str, str] = self._source.units
        self.paths: list[Path] = [*self._source.paths, *files.values()]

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
        for key, table in self._tables.items():
            stretches = side_file.merged(stretches, table, delays[key], self._warn)
        for item in ordered(stretches):
            self.fraction_done = self._source.fraction_done
            if isinstance(item, ImuBlock):
                yield item, None
            else:
                yield item.aid, on_imu_clock(item.imu_ns, config.imu.stamp_source)
        self.fraction_done = 1.0

    def _warn(self, sentence: str) -> None:
        if sentence not in self.warnings:
            self.warnings.append(sentence)


def open_recording(
    path: Path,
    *,
    topics: Mapping[str, str] | None = None,
    aids: Collection[str] | None = None,
    **tables: Path | None,
) -> Recording:
    """Open an IMU table or a bag, and check its headers and topics.

    `topics` maps "imu" or an input's key to a topic, or to "none" to go without that aid.
    `aids` are the keys wanted; None is all. A table given under a key replaces the bag's topic.
    """
    inputs = registry.inputs()
    named = {kind: topic for kind, topic in (topics or {}).items() if topic}
    for kind in sorted({*named, *tables, *(aids or ())} - {"imu", *inputs}):
        raise InsError(f"There is no input {kind!r}. They are imu, {', '.join(inputs)}.")
    if named.get("imu") == _OFF:
        raise InsError("--imu-topic cannot be none: navigation needs an IMU.")
    wanted = [k for k in inputs if (aids is None or k in aids) and named.get(k) != _OFF]
    files = {kind: Path(file) for kind, file in tables.items() if file}
    recording = Recording(Path(path), {k: files[k] for k in wanted if k in files}, named, wanted)
    for kind in sorted(files.keys() - set(wanted)):
        recording.warnings.append(f"{files[kind]} was not read, since the {kind} aid is off.")
        recording.paths.append(files[kind])
    return recording
