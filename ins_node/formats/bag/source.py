"""A bag's chosen topics as measurements."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import islice
from pathlib import Path

from ins_node.aids import registry
from ins_node.config.outputs import Frames
from ins_node.config.text_file import unreadable
from ins_node.errors import InsError
from ins_node.formats.bag import decoding, moving_tf
from ins_node.formats.bag.compression import DamagedError, require
from ins_node.formats.bag.files import BagFiles
from ins_node.formats.bag.storage import USED_WHAT_IS_LEFT, Channel, Message
from ins_node.formats.bag.topics import PATTERNS, choose_topics
from ins_node.formats.recording.fixed_edges import FixedEdges, frames_of
from ins_node.formats.recording.stretch import (
    BLOCK_NS,
    BLOCK_SAMPLES,
    MAX_AIDS_PER_BLOCK,
    REACH_NS,
    Arrival,
    Stretch,
)
from ins_node.formats.table.times import LATEST_NS
from ins_node.intake import messages
from ins_node.measurements import Aid, StaticTransform
from ins_node.navigator.aid_queue import is_order

_FIRST_MESSAGES = 5  # of a topic: enough for one that is not damaged to show its frame


def _aid(kind: str, channel: Channel, message: object) -> Aid:
    aid: Aid = registry.inputs()[kind].readers[channel.message_type](message)
    return aid


class Bag:
    def __init__(
        self,
        path: Path,
        named: Mapping[str, str],
        aids: Collection[str],
        warn: Callable[[str], None],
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
        self.topics = choose_topics(path, self._counts, named, aids, warn)
        self.units: dict[str, str] = {}
        self.fraction_done = 0.0
        self._kinds = {
            channel: kind
            for kind, topic in self.topics.items()
            for channel in self._counts
            if channel.topic == topic and channel.message_type in PATTERNS[kind]
        }
        for topic, _, encoding in self._kinds:
            if encoding not in decoding.ENCODINGS:
                raise InsError(f"{topic} in {path} is serialized as {encoding!r:.40}, not as CDR.")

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
        for channel, kind in self._kinds.items():
            for receive_ns, _, payload in islice(self._messages([channel]), _FIRST_MESSAGES):
                try:
                    message = decoding.decode(channel, payload)
                    if kind == "imu":
                        start_ns = receive_ns
                        frames.add(messages.frame_name(message.header.frame_id))
                    else:
                        frames.update(frames_of(_aid(kind, channel, message)))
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
        gatherer = _Gatherer()
        damaged: Counter[str] = Counter()
        total = sum(self._counts[channel] for channel in self._kinds)
        self.fraction_done = 0.0
        for done, (receive_ns, channel, payload) in enumerate(self._messages(self._kinds)):
            kind = self._kinds[channel]
            try:
                if not -LATEST_NS <= receive_ns <= LATEST_NS:
                    raise DamagedError
                if kind != "imu":
                    message = decoding.decode(channel, payload)
                    gatherer.add_aid(receive_ns, _aid(kind, channel, message))
                elif full := gatherer.add_imu(receive_ns, *decoding.unpack_imu(channel, payload)):
                    self.fraction_done = min(done / total, 1.0)
                    yield full
            except (DamagedError, ValueError):
                damaged[channel.topic] += 1
        if not gatherer.samples:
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


class _Gatherer:
    """Collects messages into stretches."""

    def __init__(self) -> None:
        self.samples: list[tuple[int, int, bytes]] = []
        self.overflowed = False
        self._kind: decoding.ImuKind = (b"", False)
        self._aids: list[Arrival] = []
        # While the IMU is silent, only the latest aids are kept.
        self._held: deque[tuple[int, Aid]] = deque(maxlen=MAX_AIDS_PER_BLOCK)

    def add_imu(
        self, receive_ns: int, stamp_ns: int, kind: decoding.ImuKind, doubles: bytes
    ) -> Stretch | None:
        """Returns the stretch before this sample, if the sample starts a new one."""
        full = None
        if self.samples and (
            len(self.samples) == BLOCK_SAMPLES
            or kind != self._kind
            or receive_ns - self.samples[0][1] > BLOCK_NS
        ):
            full = self.take()
        while self._held:
            arrival_ns, aid = self._held.popleft()
            if arrival_ns >= receive_ns - REACH_NS:
                self._aids.append(Arrival(len(self.samples), arrival_ns, aid))
        self._kind = kind
        self.samples.append((stamp_ns, receive_ns, doubles))
        return full

    def add_aid(self, receive_ns: int, aid: Aid) -> None:
        is_near = self.samples and receive_ns <= self.samples[-1][1] + REACH_NS
        if len(self._aids) >= MAX_AIDS_PER_BLOCK:
            self.overflowed = True
        elif is_near or is_order(aid):
            imu_ns = self.samples[-1][:2] if self.samples else None
            self._aids.append(Arrival(len(self.samples), receive_ns, aid, imu_ns))
        else:
            self._held.append((receive_ns, aid))
            while self._held[0][0] < receive_ns - REACH_NS:
                self._held.popleft()

    def take(self) -> Stretch:
        stretch = Stretch(decoding.imu_block(self.samples, self._kind), self._aids)
        self.samples, self._aids = [], []
        return stretch
