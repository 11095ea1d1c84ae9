"""The two orders in which a recording gives out its measurements."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Iterable, Iterator

from ins_node.formats.recording.stretch import Arrival, TimedStretch, samples
from ins_node.measurements import ImuBlock
from ins_node.navigator.aid_queue import is_order

LOOK_AHEAD_NS = 5_000_000_000  # the longest aiding.window
_LOOK_AHEAD_SAMPLES = 100_000  # 5 s at the highest rate; it bounds memory when time stands still


def as_arrived(stretches: Iterable[TimedStretch]) -> Iterator[ImuBlock | Arrival]:
    for stretch in stretches:
        start = 0
        for arrival in stretch.aids:
            if (place := arrival.samples_before) > start:
                yield samples(stretch.imu, start, place)
                start = place
            yield arrival
        if start < len(stretch.clock_ns):
            yield samples(stretch.imu, start, len(stretch.clock_ns))


def aids_first(stretches: Iterable[TimedStretch]) -> Iterator[ImuBlock | Arrival]:
    """Whole blocks, each after the aids that arrived up to 5 s past its end."""
    for _, lap in itertools.groupby(stretches, lambda stretch: stretch.lap):
        yield from _lap_with_aids_first(lap)


def _lap_with_aids_first(stretches: Iterator[TimedStretch]) -> Iterator[ImuBlock | Arrival]:
    waiting: deque[TimedStretch] = deque()
    aids: deque[Arrival] = deque()  # placed by samples since the start of the lap
    read = given = 0
    for stretch in itertools.chain(stretches, [None]):
        if stretch:
            waiting.append(stretch)
            aids += (
                Arrival(read + place, arrival_ns, aid, imu_ns)
                for place, arrival_ns, aid, imu_ns in stretch.aids
                if not is_order(aid)
            )
            read += len(stretch.clock_ns)
        while waiting:
            end = given + len(waiting[0].clock_ns)
            horizon_ns = int(waiting[0].arrival_ns[-1]) + LOOK_AHEAD_NS
            if (
                stretch
                and stretch.arrival_ns[-1] <= horizon_ns
                and read - end < _LOOK_AHEAD_SAMPLES
            ):
                break
            first, given = waiting.popleft(), end
            resets = [arrival for arrival in first.aids if is_order(arrival.aid)]
            yield from (arrival for arrival in resets if arrival.samples_before == 0)
            while aids and (aids[0].samples_before < end or aids[0].arrival_ns <= horizon_ns):
                yield aids.popleft()
            yield first.imu
            yield from (arrival for arrival in resets if arrival.samples_before > 0)
    yield from aids
