"""Tells a steady offset between an aid's clock and the IMU's from a hold-up on the way."""

from __future__ import annotations

import statistics
from collections import deque

from ins_node.intake.measurements import Aid

_SECOND_NS = 1_000_000_000
_LEAST_OFFSET_NS = _SECOND_NS  # less is latency, or a delay that the filter can find
_CREEP_NS = _SECOND_NS // 2  # a backlog of IMU samples grows by smaller steps; a clock leaps
_SPREAD_NS, _SPREAD_SHARE = 300_000_000, 0.05  # of a steady offset: the jitter of two latencies
_LEAST_COUNT = 3  # two may agree by chance
# How long an offset must last. In a source that was on time, a hold-up is likelier than a clock.
_AT_FIRST_NS, _LATER_NS = _SECOND_NS, 10 * _SECOND_NS
_PATIENCE_NS = 5 * _SECOND_NS  # beyond that time, so that a slow source can reach the count
_MAX_HELD = 20_000  # bounds memory while the IMU is silent: 15 s of the fastest aids
_TIME_SCALES = {18: "GPS time", 37: "TAI"}  # seconds ahead of UTC, since 2017
_LONGEST_WINDOW_S = 5.0  # of aiding.window

Stamped = tuple[int, Aid]  # the stamp less any known delay


class ClockWatch:
    """Of one source. Measurements that seem out of time are held until the cause is clear."""

    def __init__(self, window_ns: int) -> None:
        self._latest_ns = max(window_ns, _LEAST_OFFSET_NS)
        self._held: deque[tuple[int, Stamped]] = deque()  # each with when to give up waiting
        self._evidence: deque[tuple[int, int]] = deque(maxlen=_MAX_HELD)  # arrival and offset
        self._arrival_ns: int | None = None
        self._sound_ns: int | None = None  # the latest offset that raised no doubt
        self.offset_ns: int | None = None  # steady, and ahead of the IMU where positive

    @property
    def holding(self) -> bool:
        return bool(self._held)

    @property
    def was_on_time(self) -> bool:
        return self._sound_ns is not None

    def add(self, stamped: Stamped, arrival_ns: int) -> tuple[list[Stamped], int]:
        """Returns the measurements that may go on, and how many are on another clock."""
        offset_ns, stalled = stamped[0] - arrival_ns, arrival_ns == self._arrival_ns
        self._arrival_ns = arrival_ns
        if self._is_sound(offset_ns, stalled):
            self._sound_ns, self.offset_ns = offset_ns, None
            self._evidence.clear()
            passed = [*(each for _, each in self._held), stamped]
            self._held.clear()
            return passed, 0
        if self.offset_ns is not None:
            return [], 1
        needed_ns = _LATER_NS if self.was_on_time else _AT_FIRST_NS
        until_ns = arrival_ns + needed_ns + _PATIENCE_NS
        self._held.append((min(until_ns, stamped[0]) if offset_ns > 0 else until_ns, stamped))
        if not stalled:
            self._weigh(arrival_ns, offset_ns, needed_ns)
        if self.offset_ns is None:
            return [self._held.popleft()[1]] if len(self._held) > _MAX_HELD else [], 0
        count = len(self._held)
        self._held.clear()
        return [], count

    def overdue(self, now_ns: int) -> list[Stamped]:
        """Those that can wait no longer, and get the benefit of the doubt."""
        passed = []
        while self._held and self._held[0][0] <= now_ns:
            passed.append(self._held.popleft()[1])
        return passed

    def _is_sound(self, offset_ns: int, stalled: bool) -> bool:
        if -self._latest_ns <= offset_ns <= _LEAST_OFFSET_NS:
            return True
        if offset_ns < 0 or self._sound_ns is None or self._evidence:
            return False
        return stalled or offset_ns - self._sound_ns < _CREEP_NS  # the IMU is what lags

    def _weigh(self, arrival_ns: int, offset_ns: int, needed_ns: int) -> None:
        """The evidence is the latest run of offsets that agree with the first of them."""
        evidence, spread_ns = self._evidence, _SPREAD_NS + _SPREAD_SHARE * abs(offset_ns)
        if evidence and (
            arrival_ns < evidence[0][0] or abs(offset_ns - evidence[0][1]) > spread_ns
        ):
            evidence.clear()
        evidence.append((arrival_ns, offset_ns))
        if len(evidence) >= _LEAST_COUNT and arrival_ns - evidence[0][0] >= needed_ns:
            self.offset_ns = statistics.median_low(offset for _, offset in evidence)


def explain(offset_s: float, delay_s: float, delay_parameter: str) -> str:
    """Why measurements were ignored. `offset_s` is what remains after `delay_s` is taken off."""
    whole_s = offset_s + delay_s
    side = "ahead of" if whole_s > 0 else "behind"
    words = f"their stamps are steadily {abs(whole_s):.1f} s {side} the IMU's."
    value = f"{whole_s:.1f}"
    for seconds, scale in _TIME_SCALES.items():
        exact_s = seconds if whole_s > 0 else -seconds
        # The aid's latency makes its stamp seem earlier by up to a second, and the IMU's later.
        if -_SPREAD_NS * 1e-9 < exact_s - whole_s < 1.0:
            words, value = f"{words} {scale} is {seconds} s ahead of UTC.", str(exact_s)
    words += " Stamp both from one clock"
    words += f", or set {delay_parameter} to {value}." if delay_parameter else "."
    if -_LONGEST_WINDOW_S < offset_s < 0:
        words += f" If they only come late, raise aiding.window above {-offset_s:.1f}."
    return words
