"""Collects a bag's samples and aids, in their order of arrival, into stretches."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

from ins_node.formats.bag import decoding
from ins_node.formats.bag.decoding import ImuRun
from ins_node.formats.recording.stretch import (
    BLOCK_NS,
    BLOCK_SAMPLES,
    MAX_AIDS_PER_BLOCK,
    REACH_NS,
    Arrival,
    Stretch,
)
from ins_node.measurements import Aid
from ins_node.navigator.aid_queue import is_order


class Gatherer:
    def __init__(self) -> None:
        self.overflowed = False
        self.latest_ns: tuple[int, int] | None = None  # the IMU's stamp and time of arrival
        self._kind: decoding.ImuKind = (b"", False)
        self._stamp_ns: list[int] = []
        self._receive_ns: list[int] = []
        self._doubles: list[memoryview] = []
        self._aids: list[Arrival] = []
        # While the IMU is silent, only the latest aids are kept.
        self._held: deque[tuple[int, Aid]] = deque(maxlen=MAX_AIDS_PER_BLOCK)

    def __len__(self) -> int:
        """The samples that wait to be taken."""
        return len(self._stamp_ns)

    def add_imu(self, run: ImuRun, start: int, end: int) -> Iterator[Stretch]:
        """Add some of a run's samples. Yields each stretch that one of them follows."""
        while start < end:
            receive_ns = run.receive_ns[start]
            if len(self) and (
                len(self) == BLOCK_SAMPLES
                or run.kind != self._kind
                or receive_ns - self._receive_ns[0] > BLOCK_NS
            ):
                yield self.take()
            while self._held:
                arrival_ns, aid = self._held.popleft()
                if arrival_ns >= receive_ns - REACH_NS:
                    self._aids.append(Arrival(len(self), arrival_ns, aid))
            limit_ns = (self._receive_ns[0] if len(self) else receive_ns) + BLOCK_NS
            stop = min(end, start + BLOCK_SAMPLES - len(self))
            if max(run.receive_ns[start:stop]) > limit_ns:
                stop = next(i for i in range(start, stop) if run.receive_ns[i] > limit_ns)
            self._kind = run.kind
            self._stamp_ns += run.stamp_ns[start:stop]
            self._receive_ns += run.receive_ns[start:stop]
            self._doubles.append(run.doubles_of(start, stop))
            self.latest_ns, start = (self._stamp_ns[-1], self._receive_ns[-1]), stop

    def add_aid(self, receive_ns: int, aid: Aid) -> None:
        is_near = len(self) and receive_ns <= self._receive_ns[-1] + REACH_NS
        if len(self._aids) >= MAX_AIDS_PER_BLOCK:
            self.overflowed = True
        elif is_near or is_order(aid):
            imu_ns = self.latest_ns if len(self) else None
            self._aids.append(Arrival(len(self), receive_ns, aid, imu_ns))
        else:
            self._held.append((receive_ns, aid))
            while self._held[0][0] < receive_ns - REACH_NS:
                self._held.popleft()

    def take(self) -> Stretch:
        doubles = b"".join(self._doubles)
        block = decoding.imu_block(self._stamp_ns, self._receive_ns, doubles, self._kind)
        stretch = Stretch(block, self._aids)
        self._stamp_ns, self._receive_ns, self._doubles, self._aids = [], [], [], []
        return stretch
