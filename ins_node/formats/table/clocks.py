"""The clocks that loggers keep, and stamps that are spread over several columns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ins_node._types import Array
from ins_node.formats.table.times import LATEST_NS

SECOND_NS = 10**9
DAY_S, WEEK_S = 86_400, 604_800
GPS_EPOCH_S = 315_964_800
# The Unix times at which GPS time drew another second ahead of UTC. It was 12 s ahead in 1998.
_LEAPS_S = np.array([915148800, 1136073600, 1230768000, 1341100800, 1435708800, 1483228800])
_LEAD_BEFORE_S = 12
LEAST_UNIX_NS = 900_000_000 * SECOND_NS  # 1998


class Clock(NamedTuple):
    words: str
    period_s: int = 0  # of a clock that tells the time within some day or week

    def start_ns(self, unix_ns: int) -> int:
        """The Unix time at which it read zero, in some period."""
        lead_s = int(gps_lead_s(np.array(unix_ns)))
        return (GPS_EPOCH_S - lead_s) * SECOND_NS if self.period_s == WEEK_S else 0


AS_WRITTEN = Clock("the file's own times")
UTC = Clock("UTC")
TIME_OF_DAY = Clock("the time of day, with no date", DAY_S)
GPS_WEEK = Clock("GPS seconds of the week", WEEK_S)
FROM_GPS = Clock("GPS time, converted to UTC")


def gps_lead_s(time_ns: Array) -> Array:
    return np.asarray(_LEAD_BEFORE_S + np.searchsorted(_LEAPS_S, time_ns // SECOND_NS, "right"))


def shift_ns(clock: Clock, first_ns: int, onto: Clock, its_first_ns: int) -> int:
    """What brings stamps onto another clock, where just one of the two lacks the day or week."""
    if onto.period_s and not clock.period_s:
        return -shift_ns(onto, its_first_ns, clock, first_ns)
    if not clock.period_s or its_first_ns < LEAST_UNIX_NS:
        return 0
    start_ns, period_ns = clock.start_ns(its_first_ns), clock.period_s * SECOND_NS
    return start_ns + round((its_first_ns - start_ns - first_ns) / period_ns) * period_ns


@dataclass(frozen=True)
class Scheme:
    """How the columns whose names begin with `time` add up to a stamp."""

    tick_s: float = 0.0  # of time_ticks, or of the row's number where there is no such column
    wrap: int = 0  # the count at which the ticks start again
    early_wrap: int = 0  # a lower count, at which they do so in some models
    start_s: float = 0.0  # added to every stamp
    gps: bool = False  # the stamps are GPS time, and become UTC


class Stamper:
    """Replaces the parts of the time in successive chunks by "time"."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme
        self._rows = 0
        self._last: dict[str, float] = {}  # by part: its latest value, unwrapped
        self._anchor_ns: int | None = None

    def stamp(self, rows: dict[str, Array]) -> None:
        """Raises ValueError where a part is empty."""
        scheme, count = self._scheme, len(next(iter(rows.values())))
        parts = {name: rows.pop(name) for name in list(rows) if name.startswith("time_")}
        if not all(np.isfinite(values).all() for values in parts.values()):
            raise ValueError("a row below has no time")
        time_ns = rows.get("time", np.zeros(count, np.int64))
        if "time_date" in parts:
            time_ns = _ns(parts["time_date"], DAY_S) + _ns(parts["time_of_day"])
        elif "time_of_day" in parts:
            time_ns = _ns(self._unwrapped("day", parts["time_of_day"], DAY_S))
        elif "time_week" in parts:
            time_ns = time_ns + _ns(parts["time_week"], WEEK_S) + GPS_EPOCH_S * SECOND_NS
        if scheme.tick_s:
            ticks = parts.get("time_ticks", self._rows + np.arange(count, dtype=float))
            if scheme.early_wrap:
                ticks = self._past_early_wraps(ticks, scheme.early_wrap)
            ticks_ns = _ns(self._unwrapped("ticks", ticks, scheme.wrap) * scheme.tick_s)
            if self._anchor_ns is None:  # a counter is finer than a wall clock, which only dates it
                self._anchor_ns = int(time_ns[0] - ticks_ns[0]) if "time_of_day" in parts else 0
            time_ns = ticks_ns + self._anchor_ns
        if "time_dither" in parts:
            sums_us = self._last.get("dither", 0.0) + np.cumsum(parts["time_dither"])
            self._last["dither"], time_ns = sums_us[-1], time_ns + _ns(sums_us * 1e-6)
        if scheme.start_s:
            time_ns = time_ns + _ns(np.array(scheme.start_s))
        if scheme.gps:
            time_ns = time_ns - gps_lead_s(time_ns - gps_lead_s(time_ns) * SECOND_NS) * SECOND_NS
        self._rows += count
        rows["time"] = time_ns.clip(-LATEST_NS, LATEST_NS)

    def _past_early_wraps(self, ticks: Array, period: int) -> Array:
        """A model that has counted beyond `period` does not wrap there."""
        before = np.append(self._last.get("raw ticks", ticks[0]), ticks[:-1])
        wraps = (before < period) & (before - ticks > period / 2)
        added = self._last.get("added ticks", 0.0) + np.cumsum(wraps) * float(period)
        self._last["raw ticks"], self._last["added ticks"] = ticks[-1], added[-1]
        return np.asarray(ticks + added)

    def _unwrapped(self, name: str, values: Array, period: int) -> Array:
        if period:
            before = self._last.get(name, values[0])
            values = np.unwrap(np.append(before, values), period=period)[1:]
            self._last[name] = values[-1]
        return values


def _ns(values: Array, unit_s: int = 1) -> Array:
    """Whole units are kept exact. The bound leaves room to add several."""
    bound = LATEST_NS // SECOND_NS // unit_s // 2
    whole = np.floor(values.clip(-bound, bound))
    rest_ns = np.round((values.clip(-bound, bound) - whole) * unit_s * SECOND_NS)
    return np.asarray(whole.astype(np.int64) * (unit_s * SECOND_NS) + rest_ns.astype(np.int64))
