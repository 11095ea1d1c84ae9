"""Takes aid measurements as they arrive, screens them, and keeps them in order of stamp."""

from __future__ import annotations

from collections import Counter, deque

from ins_node import measurements as m
from ins_node.aids import barometer, common, gnss, initial_pose, magnetometer, wheels
from ins_node.aids.common import AIDS, Event
from ins_node.config.parameters import Config
from ins_node.intake.frames import StaticFrames
from ins_node.intake.messages import AID_NAMES, frame_name
from ins_node.intake.mounting import Mounting, antenna_b, in_imu_axes
from ins_node.intake.notices import Notices
from ins_node.navigator.engine import NO_REWIND_NS
from ins_node.navigator.timeline import Timeline

MAX_QUEUED = 200_000
_MEMORY_NS = 15_000_000_000  # alignment looks this far back
_OTHER_CLOCK_NS = 86_400_000_000_000
_KINDS: dict[type, tuple[int, int, str]] = {  # aid, least spacing, what a useless one looks like
    m.GnssFix: (common.FIX, 0, "no fix, NaN, latitude and longitude 0, or a sigma over 1 km"),
    m.GnssVelocity: (common.GNSS_VELOCITY, 0, "NaN, or a sigma over 100 m/s"),
    m.WheelSpeed: (common.WHEEL, wheels.SPACING_NS, "NaN, over 200 m/s, or a sigma over 100 m/s"),
    m.MagneticField: (common.MAGNETOMETER, magnetometer.SPACING_NS, "NaN or zero"),
    m.Pressure: (common.BAROMETER, barometer.SPACING_NS, "NaN, or not in pascals"),
    m.PoseReset: (common.POSE, 0, "NaN, over 1000 km away, or not in the map frame"),
}


def wanted_inputs(config: Config) -> set[str]:
    """Which of intake.messages.AID_INPUTS the parameters make use of."""
    switches = {
        "gnss": config.gnss.enabled,
        "velocity": config.gnss.enabled,
        "speed": config.wheel.enabled and config.vehicle != "handheld",
        "mag": config.magnetometer.enabled,
        "pressure": config.barometer.enabled and config.aiding.enabled,
        "pose": config.aiding.enabled,
    }
    return {name for name, on in switches.items() if on}


class AidQueue:
    def __init__(self, config: Config, frames: StaticFrames, notices: Notices) -> None:
        self._config, self._frames, self._notices = config, frames, notices
        self._wanted = wanted_inputs(config)
        self.arrived: deque[m.Aid] = deque(maxlen=MAX_QUEUED)
        self.received: Counter[int] = Counter()
        self.ignored: Counter[int] = Counter()
        self._antenna_frame = ""
        self.clear()

    def clear(self) -> None:
        """Forget the past, but not what has arrived and has yet to be looked at."""
        self.events = Timeline(common.EVENT, _MEMORY_NS)
        self._start_ns = 0
        self._early_pose: Event | None = None
        self._last_ns: dict[int, int] = {}

    def add(self, measurement: m.Aid) -> None:
        aid = _KINDS[type(measurement)][0]
        if AID_NAMES[type(measurement)] in self._wanted:
            self.received[aid] += 1
            if len(self.arrived) == MAX_QUEUED:
                self._overflow(aid)
            self.arrived.append(measurement)

    def admit(self, now_ns: int, navigating: bool, mounting: Mounting) -> int:
        """Queue what has arrived, as of the IMU's time. Returns the oldest stamp among it."""
        rewind_ns = NO_REWIND_NS
        self.events.now_ns = now_ns
        while self.arrived:
            measurement = self.arrived.popleft()
            aid, spacing_ns, useless = _KINDS[type(measurement)]
            stamp_ns = now_ns + 1 if aid == common.POSE else int(measurement.stamp_ns)
            if spacing_ns and stamp_ns // spacing_ns == self._last_ns.get(aid, 0) // spacing_ns:
                continue
            event = self._event(measurement, mounting)
            if event is None:
                self._ignore(aid, "invalid", f"they were invalid ({useless}).")
            elif abs(stamp_ns - now_ns) > _OTHER_CLOCK_NS:
                self._ignore(
                    aid,
                    "clock",
                    f"they are on another clock, at {stamp_ns * 1e-9:.0f} s when the IMU is at "
                    f"{now_ns * 1e-9:.0f} s. Stamp both from one clock, or see imu.stamp_source.",
                )
            elif navigating and now_ns - stamp_ns > self._config.aiding.window * 1e9:
                late_s = (now_ns - stamp_ns) * 1e-9
                self._ignore(aid, "late", f"they came {late_s:.2f} s late. See aiding.window.")
            elif aid == common.POSE and not navigating:
                self._early_pose = event
            elif aid != common.POSE and stamp_ns == self._last_ns.get(aid):
                self._ignore(aid, "duplicate", "they repeated a stamp.")
            elif self.events.count >= 2 * MAX_QUEUED and self._ahead(now_ns) >= MAX_QUEUED:
                self._overflow(aid)
            else:
                self._last_ns[aid] = stamp_ns
                self.events.insert((stamp_ns, *event))
                if stamp_ns > self._start_ns:
                    rewind_ns = min(rewind_ns, stamp_ns)
        return rewind_ns

    def start(self, start_ns: int) -> None:
        """Navigation starts. A pose that was given before then applies now."""
        self._start_ns = start_ns
        if self._early_pose is not None:
            self.events.insert((start_ns + 1, *self._early_pose))
        self._early_pose = None

    def _ahead(self, now_ns: int) -> int:
        return len(self.events.between(now_ns, NO_REWIND_NS))

    def _overflow(self, aid: int) -> None:
        self._ignore(aid, "overflow", f"more than {MAX_QUEUED} were waiting for the IMU.")

    def _ignore(self, aid: int, cause: str, because: str) -> None:
        self.ignored[aid] += 1
        message = f"Measurements of {AIDS[aid]} were ignored: {because}"
        self._notices.add(f"{AIDS[aid]}_{cause}", message)

    def _event(self, measurement: m.Aid, mounting: Mounting) -> Event | None:
        config, frames = self._config, self._frames
        match measurement:
            case m.GnssFix():
                self._antenna_frame = measurement.frame_id
                lever_b = antenna_b(config, frames, self._antenna_frame)
                return gnss.fix_event(measurement, lever_b, config.gnss.default_sigma)
            case m.GnssVelocity():
                lever_b = antenna_b(config, frames, self._antenna_frame)
                return gnss.velocity_event(measurement, lever_b, config.gnss.default_velocity_sigma)
            case m.WheelSpeed():
                return wheels.speed_event(measurement)
            case m.MagneticField(_, field, frame_id):
                field_p = in_imu_axes(config, frames, mounting, frame_id, field)
                return magnetometer.field_event(field_p)
            case m.Pressure():
                return barometer.pressure_event(measurement, config.barometer.height_sigma)
            case m.PoseReset():
                in_map = frame_name(measurement.frame_id) in ("", config.frames.map)
                return initial_pose.pose_event(measurement) if in_map else None
