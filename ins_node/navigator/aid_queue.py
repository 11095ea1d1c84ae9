"""Takes aid measurements as they arrive, screens them, and keeps them in order of stamp."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Hashable
from dataclasses import replace
from functools import cache
from typing import Any

from ins_node._types import Vec3
from ins_node.aids import registry
from ins_node.aids.contract import Input, Reading, Setup
from ins_node.aids.control_status import ORDER, POSITION, SENSOR
from ins_node.config.parameters import Config, aid_setup, new_rig, wanted_inputs
from ins_node.fusion.hypothesis import EVENT, LENGTHS
from ins_node.intake.measurements import Aid
from ins_node.intake.mounting import Rig
from ins_node.intake.notices import Notices
from ins_node.navigator.clock_watch import ClockWatch, Stamped, explain
from ins_node.navigator.engine import NO_REWIND_NS
from ins_node.navigator.timeline import Timeline

MAX_QUEUED = 200_000  # bounds memory, at an hour of the fastest aids
_MEMORY_NS = 15_000_000_000  # alignment looks this far back
_OTHER_CLOCK_NS = 86_400_000_000_000  # a day: no queue or latency explains that
_MOST_TARGETS = 256  # of one stamp: bounds memory where a clock stands still
_PADDING = (0.0,) * LENGTHS["values"]


def is_order(measurement: Aid) -> bool:
    """An order applies when it arrives, whatever its stamp."""
    return registry.entry_of(measurement)[0].source.kind == ORDER


def measured_place(measurement: object) -> Vec3 | None:
    """Latitude and longitude in radians and height, if this is a usable position."""
    if not isinstance(measurement, Aid):
        return None
    entry, given = registry.entry_of(measurement)
    if (entry.source.kind, entry.source.role) != (SENSOR, POSITION):
        return None
    reading = given.screen(measurement, _default_setup(entry.number))
    return None if reading is None else (reading.value[0], reading.value[1], reading.value[2])


@cache
def _default_setup(source: int) -> Setup[Any]:
    return aid_setup(Config(), registry.entries()[source].module, new_rig(Config()))


def delays_ns(config: Config) -> dict[str, int]:
    """By how much each input is known to be stamped late, by its key."""
    rig = new_rig(config)
    return {
        given.key: round(given.delay_s(aid_setup(config, entry.module, rig)) * 1e9)
        if given.delay_s
        else 0
        for entry, given in registry.fed().values()
    }


def _too_close(stamp_ns: int, last_ns: int, given: Input[Any, Any]) -> bool:
    """A stamp that repeats is a fault, which thinning would hide."""
    if not given.spacing_ns or stamp_ns == last_ns:
        return False
    return stamp_ns // given.spacing_ns == last_ns // given.spacing_ns


class AidQueue:
    def __init__(self, config: Config, rig: Rig, notices: Notices, history_ns: int) -> None:
        """A measurement that was only held up may be `history_ns` late, beyond aiding.window."""
        self._window_ns, self._notices = config.aiding.window * 1e9, notices
        self._history_ns = max(history_ns, self._window_ns)
        self.setups = {each.name: aid_setup(config, each, rig) for each in registry.modules()}
        self.wanted = wanted_inputs(config)
        self._delays_ns = delays_ns(config)
        self._clocks = {key: ClockWatch(round(self._window_ns)) for key in registry.inputs()}
        self._doubted: set[str] = set()  # the clocks that may be holding measurements
        self._arrived: deque[Stamped] = deque(maxlen=MAX_QUEUED)
        self.received: Counter[int] = Counter()  # by a source's number
        self.ignored: Counter[int] = Counter()
        self._thinned: Counter[int] = Counter()
        self._added: dict[str, tuple[int, int]] = {}  # by key: the source and its latest stamp
        self.clear()

    def change(self, config: Config) -> None:
        """For parameters that are set at run time."""
        self.wanted = wanted_inputs(config)
        for name in (module.name for module in registry.modules() if module.parameters):
            self.setups[name] = replace(self.setups[name], parameters=getattr(config, name))

    def clear(self) -> None:
        """Forget the past, but not what has arrived and has yet to be looked at."""
        self.events = Timeline(EVENT, _MEMORY_NS)
        self._start_ns = 0
        self._early_orders: dict[int, Reading] = {}
        self._held: deque[tuple[int, int, Reading]] = deque(maxlen=MAX_QUEUED)  # until the start
        self._last_ns: dict[int, int] = {}
        self._targets: dict[int, set[Hashable]] = {}  # of the measurements with that stamp
        self._caught_up_ns: dict[int, int] = {}  # the first stamp on time after a hold-up

    @property
    def arrived(self) -> bool:
        """Whether there is anything for `admit` to look at."""
        return bool(self._arrived or self._doubted)

    def tally(self, source: int) -> tuple[int, int, int]:
        """How many were received, and how many of those were ignored and thinned."""
        return self.received[source], self.ignored[source], self._thinned[source]

    def thins(self, key: str, stamp_ns: int) -> bool:
        """Counts a measurement that `admit` would thin, for a caller that has only its stamp."""
        if key not in self._added or key not in self.wanted:
            return False
        source, last_ns = self._added[key]
        if not _too_close(stamp_ns - self._delays_ns[key], last_ns, registry.inputs()[key]):
            return False
        self.received[source] += 1
        self._thinned[source] += 1
        return True

    def add(self, measurement: Aid, arrival_ns: int | None = None) -> None:
        """`arrival_ns` is the IMU's latest stamp when it arrived, where that is known."""
        entry, given = registry.entry_of(measurement)
        source, key = entry.number, given.key
        if key not in self.wanted:
            return
        self.received[source] += 1
        stamp_ns = int(measurement.stamp_ns) - self._delays_ns[key]
        self._added[key] = source, stamp_ns
        passed = [(stamp_ns, measurement)]
        if arrival_ns is not None and entry.source.kind != ORDER:
            clock, arrival_ns = self._clocks[key], int(arrival_ns)
            if abs(stamp_ns - arrival_ns) <= _OTHER_CLOCK_NS:
                suspected = clock.offset_ns is None
                passed, refused = clock.add(passed[0], arrival_ns)
                if clock.offset_ns is not None:
                    if suspected and not clock.was_on_time:
                        refused += self._withdraw(source)
                    delay_s = self._delays_ns[key] * 1e-9
                    because = explain(clock.offset_ns * 1e-9, delay_s, given.delay_parameter)
                    self._ignore(source, "clock_offset", because, refused)
                elif clock.holding:
                    self._doubted.add(key)
                elif len(passed) > 1:
                    self._caught_up_ns[source] = stamp_ns
        for stamped in passed:
            if len(self._arrived) == MAX_QUEUED:
                self._overflow(source)
            self._arrived.append(stamped)

    def admit(self, now_ns: int, navigating: bool) -> int:
        """Queue what has arrived, as of the IMU's time. Returns the oldest stamp among it."""
        rewind_ns = NO_REWIND_NS
        self.events.now_ns = now_ns
        if self._doubted:
            for key in sorted(self._doubted):
                self._arrived += self._clocks[key].overdue(now_ns)
            self._doubted = {key for key in self._doubted if self._clocks[key].holding}
        while self._arrived:
            stamp_ns, measurement = self._arrived.popleft()
            entry, given = registry.entry_of(measurement)
            source, order = entry.number, entry.source.kind == ORDER
            stamp_ns = now_ns + 1 if order else stamp_ns
            if _too_close(stamp_ns, self._last_ns.get(source, 0), given):
                self._thinned[source] += 1
                continue
            setup = self.setups[entry.module.name]
            setup.frame_ids[given.measurement] = getattr(measurement, "frame_id", "")
            reading = given.screen(measurement, setup)
            if reading is None:
                self._ignore(source, "invalid", f"they were invalid ({given.useless}).")
            elif given.barred and (because := given.barred(measurement, setup)):
                self._ignore(source, "barred", because)
            elif abs(stamp_ns - now_ns) > _OTHER_CLOCK_NS:
                self._ignore(
                    source,
                    "clock",
                    f"they are on another clock, at {stamp_ns * 1e-9:.0f} s when the IMU is at "
                    f"{now_ns * 1e-9:.0f} s. Stamp both from one clock, or see imu.stamp_source.",
                )
            elif navigating and (because := self._too_late(source, stamp_ns, now_ns)):
                self._ignore(source, "late", because)
            elif order and not navigating:
                self._early_orders[source] = reading
            elif not order and self._repeats(source, stamp_ns, given, measurement):
                self._ignore(source, "duplicate", "they repeated a stamp.")
            elif self.events.count >= 2 * MAX_QUEUED and self._ahead(now_ns) >= MAX_QUEUED:
                self._overflow(source)
            else:
                self._last_ns[source] = stamp_ns
                self._insert(stamp_ns, source, reading)
                held = given.held(measurement) if given.held and not navigating else None
                if held and (reading := given.screen(held, replace(setup, memory={}))):
                    self._held.append((stamp_ns, source, reading))
                setup.rig.lla = setup.rig.lla or measured_place(measurement)
                if stamp_ns > self._start_ns:
                    rewind_ns = min(rewind_ns, stamp_ns)
        return rewind_ns

    def start(self, start_ns: int) -> None:
        """Navigation starts. An order given before then applies now, as does a pose that holds."""
        self._start_ns = start_ns
        self._early_orders |= {source: held for ns, source, held in self._held if ns <= start_ns}
        self._held.clear()
        while self._early_orders:
            self._insert(start_ns + 1, *self._early_orders.popitem())

    def _repeats(self, source: int, stamp_ns: int, given: Input[Any, Any], aid: Aid) -> bool:
        """Measurements of different targets may share a stamp."""
        repeats = stamp_ns == self._last_ns.get(source)
        if given.target:
            seen, target = self._targets.setdefault(source, set()), given.target(aid)
            if not repeats:
                seen.clear()
            repeats = target in seen or len(seen) >= _MOST_TARGETS
            if not repeats:
                seen.add(target)
        return repeats

    def _too_late(self, source: int, stamp_ns: int, now_ns: int) -> str | None:
        """A source that is on time again was held up, and aiding.window is not to blame."""
        if (late_ns := now_ns - stamp_ns) <= self._window_ns:
            return None
        if stamp_ns >= self._caught_up_ns.get(source, stamp_ns):
            return f"they came {late_ns * 1e-9:.2f} s late. See aiding.window."
        if late_ns <= self._history_ns:
            return None
        return f"they were held up for {late_ns * 1e-9:.1f} s on the way, as by a stall."

    def _withdraw(self, source: int) -> int:
        """Take back what waits for its stamp: before the IMU began, nothing could judge it."""
        before = len(self._arrived) + self.events.count
        others = (each for each in self._arrived if registry.entry_of(each[1])[0].number != source)
        self._arrived = deque(others, MAX_QUEUED)
        if (now_ns := self.events.now_ns) is not None:
            rows = self.events.buffer[: self.events.count]
            self.events = Timeline(EVENT, _MEMORY_NS)
            self.events.now_ns = now_ns
            self.events.extend(rows[(rows["source"] != source) | (rows["stamp_ns"] <= now_ns)])
        return before - len(self._arrived) - self.events.count

    def _insert(self, stamp_ns: int, source: int, reading: Reading) -> None:
        value, sigma, lever_b, stated = reading
        value, sigma = value + _PADDING[len(value) :], sigma + _PADDING[len(sigma) :]
        self.events.insert((stamp_ns, source, value, sigma, lever_b, stated))

    def _ahead(self, now_ns: int) -> int:
        return len(self.events.between(now_ns, NO_REWIND_NS))

    def _overflow(self, source: int) -> None:
        self._ignore(source, "overflow", f"more than {MAX_QUEUED} were waiting for the IMU.")

    def _ignore(self, source: int, cause: str, because: str, count: int = 1) -> None:
        self.ignored[source] += count
        name = registry.entries()[source].source.name
        message = f"Measurements of {name} were ignored: {because}"
        self._notices.add(f"{name}_{cause}", message, count)
