"""A bag's chosen topics as measurements."""

from __future__ import annotations

from bisect import bisect_right
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from ins_node.aids.drivers.reader import Reader
from ins_node.config.outputs import Frames
from ins_node.config.parameters import Config
from ins_node.config.text_file import unreadable
from ins_node.errors import InsError
from ins_node.formats.bag import decoding, moving_tf
from ins_node.formats.bag.compression import DamagedError, require
from ins_node.formats.bag.definitions import Decoder
from ins_node.formats.bag.files import BagFiles
from ins_node.formats.bag.gatherer import Gatherer
from ins_node.formats.bag.readers import Readers
from ins_node.formats.bag.storage import USED_WHAT_IS_LEFT, Channel, Message
from ins_node.formats.bag.topics import PATTERNS, choose_topics
from ins_node.formats.recording.fixed_edges import FixedEdges, frames_of
from ins_node.formats.recording.stretch import BLOCK_SAMPLES, MAX_AIDS_PER_BLOCK, Stretch
from ins_node.formats.table.times import LATEST_NS
from ins_node.intake import messages
from ins_node.measurements import StaticTransform

_FIRST_MESSAGES = 5  # of a topic: enough for one that is not damaged to show its frame


class Bag:
    def __init__(
        self,
        path: Path,
        named: Mapping[str, str],
        aids: Collection[str],
        warn: Callable[[str], None],
        config: Config,
    ) -> None:
        self._path, self._warn = path, warn
        self._damage: list[str] = []
        self._files = BagFiles(path, self._note_damage)
        require("rosbags")
        self._counts: Counter[Channel] = Counter()
        for storage in self._files.storages:
            self._counts.update(storage.counts)
        if not self._counts:
            raise self._unusable(f"{path} has no messages that can be read.")
        self.paths = self._files.paths
        self.units: dict[str, str] = {}
        self.fraction_done = 0.0
        self._by_arrival = config.imu.stamp_source == "receive"
        self._decoder = Decoder(self._files.storages)
        readers = Readers(self._messages, self._decoder, config)
        chosen = choose_topics(path, self._counts, named, aids, warn, readers.of, config)
        self._readers: dict[Channel, list[Reader]] = {}  # an IMU may also give a heading
        for kind, topic in chosen.items():
            for channel in self._counts:
                if channel.topic == topic and channel.message_type in PATTERNS[kind]:
                    self._take(channel, readers.of(kind, channel))
        used = [reader for readers in self._readers.values() for reader in readers]
        self.topics = {k: topic for k, topic in chosen.items() if any(r.key == k for r in used)}
        self.notes = list(dict.fromkeys(reader.note for reader in used if reader.note))
        self.parameters = {name: v for reader in used for name, v in reader.setting.items()}

    def _take(self, channel: Channel, reader: Reader) -> None:
        topic, _, encoding = channel
        if encoding not in decoding.ENCODINGS:
            raise InsError(
                f"{topic} in {self._path} is serialized as {encoding!r:.40}, not as CDR."
            )
        if not reader.refusal:
            self._readers.setdefault(channel, []).append(reader)
        elif reader.key == "imu":
            raise self._unusable(reader.refusal)
        else:
            self._warn(reader.refusal)

    def _rewind(self) -> None:
        for readers in self._readers.values():
            for reader in readers:
                reader.rewind()

    def fixed_on_tf(self, static: list[StaticTransform], frames: Frames) -> list[StaticTransform]:
        """What /tf adds to the static transforms, to place the sensors."""
        channels = [c for c in self._counts if c.message_type == decoding.TF_TYPE]
        channels = [c for c in channels if c.topic.endswith("/tf")]
        own = [c for c in channels if self.topics["imu"].startswith(c.topic.removesuffix("tf"))]
        if not channels:
            return []
        edges = FixedEdges(frames)
        for edge in static:
            edges.add_static(edge)
        start_ns, sensors = self._sensor_frames()
        return moving_tf.fixed_transforms(
            lambda: self._messages(own or channels), start_ns, edges, sensors, self._warn
        )

    def _sensor_frames(self) -> tuple[int, set[str]]:
        """When the IMU begins, and the frames in the first messages of each input."""
        start_ns, frames = 0, set()
        self._rewind()
        for channel, readers in self._readers.items():
            for receive_ns, _, payload in islice(self._messages([channel]), _FIRST_MESSAGES):
                try:
                    message = self._decoder.decode(channel, payload)
                    for reader in readers:
                        if reader.key == "imu":
                            start_ns = receive_ns
                            frames.add(messages.frame_of(message))
                        elif aid := reader.read(message):
                            frames.update(frames_of(aid))
                except (DamagedError, ValueError):
                    continue  # it is counted when the stream is read
                break
        return start_ns, frames

    def static_transforms(self) -> list[StaticTransform]:
        """The last word on each frame, wherever in the bag it is."""
        channels = [
            channel
            for channel in self._counts
            if channel.topic.endswith("/tf_static") and channel.message_type == decoding.TF_TYPE
        ]
        # Robots that share a bag reuse frame names, so the IMU's own namespace has the last word.
        edges: dict[bool, dict[str, StaticTransform]] = {False: {}, True: {}}
        for _, channel, payload in self._messages(channels):
            is_own = self.topics["imu"].startswith(channel.topic.removesuffix("tf_static"))
            try:
                for edge in messages.static_transforms(decoding.decode(channel, payload)):
                    edges[is_own][edge.child] = edge
            except DamagedError:
                self._warn(f"A message on {channel.topic} in {self._path} cannot be decoded.")
        return list((edges[False] | edges[True]).values())

    def stretches(self) -> Iterator[Stretch]:
        gatherer = Gatherer()
        self._rewind()
        damaged: Counter[str] = Counter()
        total, done = sum(self._counts[channel] for channel in self._readers), 0
        self.fraction_done = 0.0
        stream = self._messages(self._readers)
        while batch := list(islice(stream, BLOCK_SAMPLES)):
            done += len(batch)
            self.fraction_done = min(done / total, 1.0)
            yield from self._gather(batch, gatherer, damaged)
        if not len(gatherer):
            raise self._unusable(
                f"No message on {self.topics['imu']} in {self._path} can be decoded."
            )
        for topic, count in damaged.items():
            self._warn(f"{count} of the messages on {topic} in {self._path} cannot be decoded.")
        if gatherer.overflowed:
            self._warn(
                f"{self._path} has over {MAX_AIDS_PER_BLOCK} aiding messages within one block. "
                "Some were not used."
            )
        yield gatherer.take()

    def _gather(
        self, batch: list[Message], gatherer: Gatherer, damaged: Counter[str]
    ) -> Iterator[Stretch]:
        """The IMU's messages are decoded together, and the aids then take their places in them."""
        keys = {channel: {r.key for r in readers} for channel, readers in self._readers.items()}
        imu_channels = {channel for channel in keys if "imu" in keys[channel]}
        aid_channels = {channel for channel in keys if keys[channel] != {"imu"}}
        bad = {i for i, message in enumerate(batch) if not -LATEST_NS <= message[0] <= LATEST_NS}
        sound = [i for i in range(len(batch)) if i not in bad] if bad else range(len(batch))
        of_imu = [i for i in sound if batch[i][1] in imu_channels]
        if all(channel.message_type == messages.IMU_TYPE for channel in imu_channels):
            runs = list(decoding.imu_runs(batch, of_imu))
        else:
            runs = list(decoding.converted_runs(batch, of_imu, self._sample))
        if sum(len(run.places) for run in runs) < len(of_imu):
            bad.update(set(of_imu).difference(*(run.places for run in runs)))
        aids = deque(i for i in sound if batch[i][1] in aid_channels)

        def add_aids(place: int, next_imu_ns: tuple[int, int] | None) -> None:
            try:
                self._add_aids(batch[place], gatherer, gatherer.latest_ns or next_imu_ns)
            except (DamagedError, ValueError):
                bad.add(place)

        for run in runs:
            start = 0
            while aids and aids[0] < run.places[-1]:
                stop = bisect_right(run.places, aids[0])
                yield from gatherer.add_imu(run, start, stop)
                add_aids(aids.popleft(), (run.stamp_ns[0], run.receive_ns[0]))
                start = stop
            yield from gatherer.add_imu(run, start, len(run.places))
        for place in aids:
            add_aids(place, None)
        damaged.update(batch[i][1].topic for i in sorted(bad))

    def _sample(self, channel: Channel, payload: bytes) -> Any:
        if channel.message_type == messages.IMU_TYPE:
            raise DamagedError  # among another type's, on one topic
        return self._readers[channel][0].read(self._decoder.decode(channel, payload))

    def _add_aids(self, one: Message, gatherer: Gatherer, imu_ns: tuple[int, int] | None) -> None:
        """`imu_ns` are the stamp and the time of arrival of a sample near it."""
        receive_ns, channel, payload = one
        now_ns = None
        if imu_ns:
            now_ns = receive_ns if self._by_arrival else receive_ns + imu_ns[0] - imu_ns[1]
        message = self._decoder.decode(channel, payload)
        for reader in self._readers[channel]:
            if reader.key != "imu" and (aid := reader.read(message, now_ns)):
                gatherer.add_aid(receive_ns, aid)

    def _note_damage(self, sentence: str) -> None:
        if sentence not in self._damage:
            self._damage.append(sentence)
        self._warn(sentence)

    def _unusable(self, sentence: str) -> InsError:
        causes = [damage.removesuffix(USED_WHAT_IS_LEFT) for damage in self._damage[:3]]
        return InsError(" ".join([sentence, *causes]))

    def _messages(self, channels: Collection[Channel]) -> Iterator[Message]:
        try:
            for storage in self._files.storages:
                yield from storage.messages(channels)
        except OSError as error:
            raise unreadable(self._path, error) from None
