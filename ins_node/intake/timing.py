"""Turns the stamps that drivers send into times that rise strictly.

A sample that comes on time passes at once. One that comes late or early is held until the next
ones show what it was: the head of a burst, a stray stamp, or the end of a gap.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, TypedDict

import numpy as np

from ins_node._compiled import entry_in_place, kernel
from ins_node._records import Ints, Records, new_records
from ins_node._types import Array
from ins_node.geometry.vector import add, scale, store, vec
from ins_node.intake.notices import Notices
from ins_node.intake.samples import SAMPLE, Sample, Scratch

CONTINUES, LONG_GAP, STEPPED_BACK = range(3)  # what follows a run of samples
_DROP, _JOIN, _NEW_GROUP, _NEW_RECORDING = range(4)  # what to do with a sample
DUPLICATE, OUT_OF_ORDER, FUTURE, RESTAMPED, BRIDGED, STUCK = range(6)
_NOTICES = (
    ("imu_duplicate", "Exact duplicates of IMU samples were dropped."),
    ("imu_out_of_order", "IMU samples that came out of order were dropped."),
    ("imu_future_stamp", "IMU samples with a stray stamp in the future were dropped."),
    ("imu_restamped", "IMU samples came in bursts or shared a stamp; even times were rebuilt."),
    ("imu_gap", "Gaps in the IMU data were bridged, with added uncertainty."),
    (
        "imu_stuck_stamp",
        "The IMU's stamps are zero or do not advance. Set imu.stamp_source to receive, or to rate "
        "together with imu.rate.",
    ),
)
MAX_BURST = 4096  # samples: as many as the node's subscription can queue
MAX_RATE_HZ = 20_000  # above any IMU, so stamps that imply more are in the wrong unit
_STEP_BACK_NS = 2_000_000_000  # further back than this, and staying there, is a new recording
_FIRST_LOOK, _LAST_LOOK = 16, 256  # samples that show the rate: few if even, more for bursts
_SAME_BURST = 0.2  # periods: a driver stamps a burst far closer than it samples
_GAP = 2.5  # periods: one lost sample is only a longer interval, and two are a gap


class _Clock(TypedDict):
    max_gap_ns: int
    period_ns: float
    last: Sample  # the last one passed on
    started: bool
    held: int
    stray: Sample  # from far in the past: a fault, unless the next one follows it
    has_stray: bool
    faults: Annotated[Ints, len(_NOTICES)]
    fault_seen: bool


class Timing:
    def __init__(self, max_gap_s: float, notices: Notices) -> None:
        self._max_gap_ns = round(max_gap_s * 1e9)
        self._notices = notices
        self._scratch = Scratch()
        self._held = np.zeros(MAX_BURST, SAMPLE)
        self._restart()
        self.fault: str | None = None

    def _restart(self) -> None:
        self._clocks = new_records(_Clock)
        self._clock = self._clocks[0]
        self._clock["max_gap_ns"] = self._max_gap_ns
        self._first: Array | None = np.zeros(0, SAMPLE)  # kept until they show the rate
        self._holding = 0

    @property
    def rate_hz(self) -> float | None:
        return None if self._first is not None else 1e9 / float(self._clock["period_ns"])

    @property
    def waiting(self) -> int:
        return self._holding + (0 if self._first is None else len(self._first))

    def add(self, samples: Array, final: bool = False) -> Iterator[tuple[Array, int]]:
        """Yields runs of samples, each with what follows it, and valid until the next.

        `final` holds nothing back.
        """
        while True:
            if self._first is not None:
                self._first = np.concatenate([self._first, samples])
                if not self._read_rate(final):
                    return
                samples, self._first = self._first, None
            out = self._scratch.room(2 * (len(samples) + self._holding))
            taken, count, follows, self._holding, fault_seen = _order(
                self._clocks, self._held, samples, out, final
            )
            if fault_seen:
                self._notices.take_counts(_NOTICES, self._clock["faults"])
            yield self._scratch.first(count), follows
            if follows == CONTINUES:
                return
            samples = samples[taken:]
            if follows == STEPPED_BACK:
                samples = np.concatenate([np.array([self._clock["stray"]], SAMPLE), samples])
                self._restart()

    def _read_rate(self, final: bool) -> bool:
        """Looks at fixed counts of samples, so that the cut into blocks cannot matter."""
        assert self._first is not None
        look = _FIRST_LOOK
        while len(self._first) >= look or (final and len(self._first)):
            stamps = self._first["stamp_ns"][:look]
            last_chance = look == _LAST_LOOK or len(stamps) < look
            period_ns = _period_ns(self._first[:look], self._max_gap_ns, last_chance)
            if period_ns is not None and period_ns * MAX_RATE_HZ >= 0.99e9:
                self._clock["period_ns"] = period_ns
                self.fault = None
                return True
            if last_chance or not stamps.any():
                self._refuse(stamps, period_ns)
                self._first, look = self._first[look:], _FIRST_LOOK
            else:
                look *= 2
        return False

    def _refuse(self, stamps: Array, period_ns: float | None) -> None:
        cause = "imu_rate"
        if period_ns is not None:
            self.fault = (
                f"The IMU's stamps imply {1e9 / period_ns:.3g} Hz, and the limit is "
                f"{MAX_RATE_HZ} Hz. Check their unit, or set imu.stamp_source."
            )
        elif len(stamps) == 1:
            cause = "imu_stuck_stamp" if self.fault else cause
            self.fault = self.fault or "One IMU sample is not enough."
        elif len(np.unique(stamps)) > len(stamps) // 2:
            self.fault = "The IMU's samples are further apart than imu.max_gap. Check their unit."
        else:
            cause, self.fault = _NOTICES[STUCK]
        self._notices.add(cause, self.fault, len(stamps))


def _period_ns(samples: Array, max_gap_ns: int, last_chance: bool) -> float | None:
    """The mean interval over whole bursts."""
    steps = np.diff(np.sort(samples["stamp_ns"]))
    steps = steps[steps <= max_gap_ns]
    if not steps.any():
        return None
    long = np.flatnonzero(steps > 0.5 * steps.mean())
    if len(long) < 3:
        return float(steps.mean()) if last_chance else None
    # The median over runs of bursts, so that one gap does not count.
    ends = np.cumsum(steps)[long]
    run = max(1, len(long) // 4)
    return float(np.median((ends[run:] - ends[:-run]) / (long[run:] - long[:-run])))


@kernel
def _flag(clock: _Clock, fault: int, count: int) -> None:
    clock["faults"][fault] += count
    clock["fault_seen"] = True


@kernel
def _copy(to: Sample, sample: Sample) -> None:
    to["stamp_ns"], to["invented"], to["blind"] = sample["stamp_ns"], False, sample["blind"]
    to["clipped"] = sample["clipped"]
    store(to["gyro"], vec(sample["gyro"]))
    store(to["accel"], vec(sample["accel"]))


@kernel
def _missing(clock: _Clock, held: Records[Sample]) -> float:
    """How many more samples the time up to the newest held one has room for."""
    span_ns = held[clock["held"] - 1]["stamp_ns"] - clock["last"]["stamp_ns"]
    return float(span_ns / clock["period_ns"] - clock["held"])


@kernel
def _release(clock: _Clock, held: Records[Sample], out: Records[Sample], count: int) -> int:
    """Pass on the held samples, spread evenly up to the newest stamp."""
    size, last, period_ns = int(clock["held"]), clock["last"], float(clock["period_ns"])
    end_ns = held[size - 1]["stamp_ns"]
    span_ns = end_ns - last["stamp_ns"]
    missing = _missing(clock, held)
    clock["held"] = 0
    if span_ns < size:
        _flag(clock, STUCK, size)
        return count
    observed_ns = min(span_ns / size, 2.0 * period_ns)
    clock["period_ns"] += (observed_ns - period_ns) * min(0.25, 0.02 * size)
    if clock["started"] and missing > _GAP - 1.0 + 0.25 * (size - 1):
        span_ns = max(size, round(size * period_ns))
        bridge = out[count]
        bridge["stamp_ns"], bridge["invented"], bridge["blind"] = end_ns - span_ns, True, False
        bridge["clipped"] = 0
        store(bridge["gyro"], scale(add(vec(last["gyro"]), vec(held[0]["gyro"])), 0.5))
        store(bridge["accel"], scale(add(vec(last["accel"]), vec(held[0]["accel"])), 0.5))
        count += 1
        _flag(clock, BRIDGED, 1)
    for i in range(size):
        _copy(out[count + i], held[i])
        out[count + i]["stamp_ns"] = end_ns - span_ns * (size - 1 - i) // size
    if size > 1:
        _flag(clock, RESTAMPED, size)
    _copy(last, out[count + size - 1])
    clock["started"] = True
    return count + size


@kernel
def _settle(
    clock: _Clock, held: Records[Sample], out: Records[Sample], count: int
) -> tuple[int, bool]:
    """Release a late group, unless a long gap lies before it and must be reported first."""
    end_ns = held[clock["held"] - 1]["stamp_ns"]
    start_ns = end_ns - round(clock["held"] * clock["period_ns"])
    if not clock["started"]:
        clock["last"]["stamp_ns"] = start_ns
    elif start_ns - clock["last"]["stamp_ns"] > clock["max_gap_ns"]:
        clock["started"] = False
        return count, True
    return _release(clock, held, out, count), False


@entry_in_place
def _order(
    clocks: Records[_Clock],
    held: Records[Sample],
    samples: Records[Sample],
    out: Records[Sample],
    final: bool,
) -> tuple[int, int, int, int, bool]:
    """Returns samples taken, samples passed on, what follows, samples held, and any fault."""
    clock, count, follows, k = clocks[0], 0, CONTINUES, 0
    clock["fault_seen"] = False
    while k < len(samples) or (final and clock["held"] > 0):
        verdict = _judge(clock, held, samples[k]) if k < len(samples) else _NEW_GROUP
        if verdict == _DROP:
            k += 1
            continue
        if clock["held"] > 0 and verdict != _JOIN:
            count, long_gap = _settle(clock, held, out, count)
            if long_gap:
                follows = LONG_GAP
                break
            continue
        if verdict == _NEW_RECORDING:
            follows = STEPPED_BACK
            break
        _copy(held[clock["held"]], samples[k])
        clock["held"] += 1
        k += 1
        if clock["started"]:
            missing = _missing(clock, held)
            # Many early samples with stamps of their own mean that the rate has risen.
            faster = missing < -16.0 and held[clock["held"] - 2]["stamp_ns"] > held[0]["stamp_ns"]
            if -0.75 < missing < 0.5 or faster:
                count = _release(clock, held, out, count)
    return k, count, follows, int(clock["held"]), bool(clock["fault_seen"])


@kernel
def _judge(clock: _Clock, held: Records[Sample], sample: Sample) -> int:
    size, stamp_ns = clock["held"], sample["stamp_ns"]
    if not (size or clock["started"]):
        return _JOIN
    newest = held[size - 1] if size else clock["last"]
    step_ns, period_ns = stamp_ns - newest["stamp_ns"], clock["period_ns"]
    if step_ns < 0:
        return _judge_backward(clock, sample, -step_ns)
    if clock["has_stray"]:
        clock["has_stray"] = False
        _flag(clock, OUT_OF_ORDER, 1)
    late = size > 0 and (not clock["started"] or _missing(clock, held) >= 0.5)
    same = vec(sample["gyro"]) + vec(sample["accel"]) == vec(newest["gyro"]) + vec(newest["accel"])
    # Within a burst that still has room, equal readings may well be two samples.
    if step_ns == 0 and same and not (late and clock["started"]):
        _flag(clock, DUPLICATE, 1)
        return _DROP
    reach_ns = _SAME_BURST * period_ns if late else (size + _GAP) * period_ns
    return _JOIN if size < MAX_BURST and step_ns <= reach_ns else _NEW_GROUP


@kernel
def _judge_backward(clock: _Clock, sample: Sample, back_ns: int) -> int:
    stamp_ns = sample["stamp_ns"]
    if clock["held"] == 1 and back_ns > 5.0 * clock["period_ns"]:
        follows_last = stamp_ns >= clock["last"]["stamp_ns"]
        if follows_last if clock["started"] else not clock["has_stray"] and stamp_ns > 0:
            clock["held"] = 0
            _flag(clock, FUTURE, 1)
            return _JOIN
    if back_ns <= _STEP_BACK_NS:
        _flag(clock, OUT_OF_ORDER, 1)
        return _DROP
    if clock["has_stray"]:
        if 0 <= stamp_ns - clock["stray"]["stamp_ns"] <= clock["max_gap_ns"] and stamp_ns != 0:
            return _NEW_RECORDING
        _flag(clock, OUT_OF_ORDER, 1)
    _copy(clock["stray"], sample)
    clock["has_stray"] = True
    return _DROP
