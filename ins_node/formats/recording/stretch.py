"""The unit that sources hand over: some IMU samples, and the aids that arrived among them."""

from __future__ import annotations

import dataclasses
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ins_node._types import Array
from ins_node.formats.recording import clock
from ins_node.measurements import Aid, ImuBlock
from ins_node.navigator.aid_queue import is_order

BLOCK_SAMPLES = 2000  # few enough to stay in the cache, and enough to hide the cost of a call
BLOCK_NS = 20_000_000_000  # bounds the aids that wait for a slow IMU's block
MAX_AIDS_PER_BLOCK = 200_000  # as many as the navigator queues
REACH_NS = 30_000_000_000  # an aid further than this from every IMU sample is of no use
_LONGEST_STRAY = 10  # samples: more odd stamps in a row are a change of clock


class Arrival(NamedTuple):
    samples_before: int  # within the stretch
    arrival_ns: int
    aid: Aid
    # The stamp and the time of arrival of the IMU's latest sample then. A table cannot tell.
    imu_ns: tuple[int, int] | None = None


@dataclass(frozen=True)
class Stretch:
    imu: ImuBlock
    aids: list[Arrival] = field(default_factory=list)


@dataclass(frozen=True)
class TimedStretch:
    """Short enough to be one block, within one lap, and with no order in its middle."""

    imu: ImuBlock
    aids: list[Arrival]
    clock_ns: Array
    lap: int

    @property
    def arrival_ns(self) -> Array:
        return self.clock_ns if self.imu.receive_ns is None else self.imu.receive_ns


def on_imu_clock(imu_ns: tuple[int, int] | None, stamp_source: str) -> int | None:
    """A sample's time as the navigator takes it. Times counted from a rate are no clock."""
    if imu_ns is None or stamp_source == "rate":
        return None
    stamp_ns, receive_ns = imu_ns
    return receive_ns if stamp_source == "receive" else stamp_ns


def samples(block: ImuBlock, start: int, stop: int) -> ImuBlock:
    return dataclasses.replace(
        block,
        stamp_ns=block.stamp_ns[start:stop],
        gyro=block.gyro[start:stop],
        accel=block.accel[start:stop],
        receive_ns=None if block.receive_ns is None else block.receive_ns[start:stop],
        orientation=None if block.orientation is None else block.orientation[start:stop],
    )


def timed(stretches: Iterable[Stretch]) -> Iterator[TimedStretch]:
    for span in clock.spans(stretches, lambda stretch: stretch.imu.stamp_ns, _LONGEST_STRAY):
        imu, aids = span.chunk.imu, span.chunk.aids
        places = [arrival.samples_before for arrival in aids]
        resets = [arrival.samples_before for arrival in aids if is_order(arrival.aid)]
        start, end = span.start, span.start + len(span.clock_ns)
        while start < end:
            clock_ns = span.clock_ns[start - span.start :][:BLOCK_SAMPLES]
            stop = start + int(np.searchsorted(clock_ns, clock_ns[0] + BLOCK_NS, "right"))
            stop = min([stop, *(place for place in resets if place > start)])
            # An aid that arrived at a cut stays with the samples before it.
            own = aids[bisect_right(places, start) if start else 0 : bisect_right(places, stop)]
            yield TimedStretch(
                samples(imu, start, stop),
                [Arrival(place - start, at_ns, aid, imu_ns) for place, at_ns, aid, imu_ns in own],
                clock_ns[: stop - start],
                span.lap,
            )
            start = stop
