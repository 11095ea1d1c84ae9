"""Takes aid measurements as they arrive, screens them, and keeps them in order of stamp."""

from __future__ import annotations

from collections import Counter, deque
from functools import cache
from typing import Any

from ins_node._types import Vec3
from ins_node.aids import registry
from ins_node.aids.contract import Reading, Setup
from ins_node.aids.situation import ORDER, POSITION, SENSOR
from ins_node.config.parameters import Config, aid_setup, new_rig, wanted_inputs
from ins_node.intake.measurements import Aid
from ins_node.intake.mounting import Rig
from ins_node.intake.notices import Notices
from ins_node.navigator.engine import NO_REWIND_NS
from ins_node.navigator.hypothesis import EVENT, LENGTHS
from ins_node.navigator.timeline import Timeline

MAX_QUEUED = 200_000  # bounds memory, at an hour of the fastest aids
_MEMORY_NS = 15_000_000_000  # alignment looks this far back
_OTHER_CLOCK_NS = 86_400_000_000_000  # a day: no queue or latency explains that
_PADDING = (0.0,) * LENGTHS["values"]


def is_order(measurement: Aid) -> bool:
    """An order applies when it arrives, whatever its stamp."""
    return registry.by_measurement()[type(measurement)][0].source.kind == ORDER


def measured_place(measurement: object) -> Vec3 | None:
    """Latitude and longitude in radians and height, if this is a usable position."""
    entry, given = registry.by_measurement().get(type(measurement), (None, None))
    if not (entry and given and (entry.source.kind, entry.source.role) == (SENSOR, POSITION)):
        return None
    reading = given.screen(measurement, _default_setup(entry.number))
    return None if reading is None else (reading.value[0], reading.value[1], reading.value[2])


@cache
def _default_setup(source: int) -> Setup[Any]:
    return aid_setup(Config(), registry.entries()[source].module, new_rig(Config()))


class AidQueue:
    def __init__(self, config: Config, rig: Rig, notices: Notices) -> None:
        self._window_ns, self._notices = config.aiding.window * 1e9, notices
        self.setups = {each.name: aid_setup(config, each, rig) for each in registry.modules()}
        self._inputs, self._wanted = registry.by_measurement(), wanted_inputs(config)
        self.arrived: deque[Aid] = deque(maxlen=MAX_QUEUED)
        self.received: Counter[int] = Counter()  # by a source's number
        self.ignored: Counter[int] = Counter()
        self.clear()

    def clear(self) -> None:
        """Forget the past, but not what has arrived and has yet to be looked at."""
        self.events = Timeline(EVENT, _MEMORY_NS)
        self._start_ns = 0
        self._early_orders: dict[int, Reading] = {}
        self._last_ns: dict[int, int] = {}

    def add(self, measurement: Aid) -> None:
        entry, given = self._inputs[type(measurement)]
        if given.key in self._wanted:
            self.received[entry.number] += 1
            if len(self.arrived) == MAX_QUEUED:
                self._overflow(entry.number)
            self.arrived.append(measurement)

    def admit(self, now_ns: int, navigating: bool) -> int:
        """Queue what has arrived, as of the IMU's time. Returns the oldest stamp among it."""
        rewind_ns = NO_REWIND_NS
        self.events.now_ns = now_ns
        while self.arrived:
            measurement = self.arrived.popleft()
            entry, given = self._inputs[type(measurement)]
            source, order, spacing_ns = entry.number, entry.source.kind == ORDER, given.spacing_ns
            stamp_ns = now_ns + 1 if order else int(measurement.stamp_ns)
            if spacing_ns and stamp_ns // spacing_ns == self._last_ns.get(source, 0) // spacing_ns:
                continue
            setup = self.setups[entry.module.name]
            setup.frame_ids[given.measurement] = getattr(measurement, "frame_id", "")
            reading = given.screen(measurement, setup)
            if reading is None:
                self._ignore(source, "invalid", f"they were invalid ({given.useless}).")
            elif abs(stamp_ns - now_ns) > _OTHER_CLOCK_NS:
                self._ignore(
                    source,
                    "clock",
                    f"they are on another clock, at {stamp_ns * 1e-9:.0f} s when the IMU is at "
                    f"{now_ns * 1e-9:.0f} s. Stamp both from one clock, or see imu.stamp_source.",
                )
            elif navigating and now_ns - stamp_ns > self._window_ns:
                late_s = (now_ns - stamp_ns) * 1e-9
                self._ignore(source, "late", f"they came {late_s:.2f} s late. See aiding.window.")
            elif order and not navigating:
                self._early_orders[source] = reading
            elif not order and stamp_ns == self._last_ns.get(source):
                self._ignore(source, "duplicate", "they repeated a stamp.")
            elif self.events.count >= 2 * MAX_QUEUED and self._ahead(now_ns) >= MAX_QUEUED:
                self._overflow(source)
            else:
                self._last_ns[source] = stamp_ns
                self._insert(stamp_ns, source, reading)
                if stamp_ns > self._start_ns:
                    rewind_ns = min(rewind_ns, stamp_ns)
        return rewind_ns

    def start(self, start_ns: int) -> None:
        """Navigation starts. An order that was given before then applies now."""
        self._start_ns = start_ns
        while self._early_orders:
            self._insert(start_ns + 1, *self._early_orders.popitem())

    def _insert(self, stamp_ns: int, source: int, reading: Reading) -> None:
        value, sigma, lever_b = reading
        value, sigma = value + _PADDING[len(value) :], sigma + _PADDING[len(sigma) :]
        self.events.insert((stamp_ns, source, value, sigma, lever_b))

    def _ahead(self, now_ns: int) -> int:
        return len(self.events.between(now_ns, NO_REWIND_NS))

    def _overflow(self, source: int) -> None:
        self._ignore(source, "overflow", f"more than {MAX_QUEUED} were waiting for the IMU.")

    def _ignore(self, source: int, cause: str, because: str) -> None:
        self.ignored[source] += 1
        name = registry.entries()[source].source.name
        self._notices.add(f"{name}_{cause}", f"Measurements of {name} were ignored: {because}")
