"""Samples a scenario with an IMU, a GNSS receiver, a wheel encoder and any further aids."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from ins_node._types import Array, Vec3
from ins_node.errors import InsError
from ins_node.geometry import wgs84
from ins_node.geometry.arrays import north_east_down
from ins_node.inertial.sensor import SensorModel
from ins_node.measurements import Aid, GnssFix, ImuBlock, WheelSpeed
from ins_node.simulator import kinematics, sea, senses
from ins_node.simulator.scenarios import SCENARIOS, Course
from ins_node.simulator.sensor_errors import ImuErrors, random_stream
from ins_node.simulator.truth import Truth, latitude_longitude_rad, truth_of

_FRAME = "base_link"
_DEFAULT_REST_S = 60.0  # ample for levelling, and enough for a first gyrocompass heading
_DEFAULT_WAVE_HEIGHT_M = 1.0  # a slight sea
_LONGEST_S = 1e6  # 12 days: up to here, seconds in a float still resolve a nanosecond
_CHUNK_SAMPLES = 8192  # by default: a few megabytes, and few calls of numpy for each sample
_ROUNDING_SAMPLES = 1e-6  # so that rounding in duration x rate cannot lose the last sample
# Nodes for a mean, besides two, per square root of a second of interval: 2 in all at 100 Hz and 11
# at 1 Hz, since the motion bends more within a longer interval.
_NODES_PER_ROOT_S = 9
_LAST_START_NS = int(2**31 - _LONGEST_S * 2) * 10**9  # a ROS stamp has 32 bits of seconds


@dataclass(frozen=True)
class Simulation:
    """A run, or a chunk of one. Every sensor is at base_link, forward-left-up."""

    imu: ImuBlock
    truth: Truth
    fixes: list[GnssFix]
    speeds: list[WheelSpeed]
    aids: dict[str, list[Aid]] = dataclasses.field(default_factory=dict)  # the further ones, by key


@dataclass(frozen=True)
class Simulator:
    """The settings of a run. None takes the scenario's default; a `sensor` of None is ideal.

    The sensors' defaults are those of an ordinary outdoor robot.
    """

    scenario: str  # rest, sway, drive, flight, pole, moored, under_way or turning
    sensor: SensorModel | None = None
    _: KW_ONLY
    duration_s: float | None = None  # the whole run, with its rest
    rest_s: float | None = None  # before the vehicle sets off, or before each half turn
    rate_hz: float = 100.0
    sampling: str = "mean"  # or "instant", as in imu.sampling
    seed: int = 0
    origin: Vec3 | None = None  # latitude and longitude in degrees, height in metres
    heading_deg: float | None = None
    start_ns: int = 1_700_000_000 * 10**9
    gnss_rate_hz: float = 1.0  # 0 is none
    gnss_sigma_m: float = 0.5  # white, per horizontal axis; twice that in height
    gnss_outages_s: Sequence[tuple[float, float]] = ()  # from, until; since the start
    wheel_rate_hz: float = 10.0  # 0 is none
    wheel_sigma_mps: float = 0.02
    wheel_scale: float = 1.0  # reading over true speed
    wave_height_m: float | None = None  # significant; for a vessel
    current_mps: float | None = None  # towards starboard; for a vessel under way
    # Further aids by their keys, such as poses or poses_2, each with its rate. None is the usual.
    aid_rates_hz: Mapping[str, float | None] = dataclasses.field(default_factory=dict, hash=False)
    hard_iron_ut: Vec3 = (0.0, 0.0, 0.0)  # of the aid mag
    gravity_removed: bool = False  # the IMU then gives its orientation too

    def __post_init__(self) -> None:
        if self.scenario not in SCENARIOS:
            names = ", ".join(SCENARIOS)
            raise InsError(f"The scenario must be one of {names}, not {self.scenario!r:.80}.")
        if self.sampling not in ("mean", "instant"):
            raise InsError(f"The sampling must be mean or instant, not {self.sampling!r:.80}.")
        if len(self._origin) != 3:
            raise InsError("The origin must be a latitude, a longitude and a height.")
        if not isinstance(self.start_ns, Integral) or not 0 <= self.start_ns <= _LAST_START_NS:
            raise InsError("start_ns must be whole nanoseconds of Unix time, before 2038.")
        # The IMU's rate and the place range as the navigator's parameters do. The other limits are
        # far beyond any real sensor, and only catch a slip of unit or sign.
        _check("rest", self._rest_s, 0, _LONGEST_S, "s")
        _check("IMU rate", self.rate_hz, 1, 2e4, "Hz")
        _check("duration", self._duration_s, 1 / self.rate_hz, _LONGEST_S, "s")
        _check("latitude", self._origin[0], -90, 90, "deg")
        _check("longitude", self._origin[1], -180, 360, "deg")
        _check("height", self._origin[2], -12e3, 1e5, "m")
        _check("heading", self._heading_deg, -360, 360, "deg")
        _check("GNSS rate", self.gnss_rate_hz, 0, 1e3, "Hz")
        _check("GNSS sigma", self.gnss_sigma_m, 0, 1e3, "m")
        _check("wheel rate", self.wheel_rate_hz, 0, 1e3, "Hz")
        _check("wheel sigma", self.wheel_sigma_mps, 0, 10, "m/s")
        _check("wheel scale", self.wheel_scale, 0.1, 10, "")
        self._check_sea()
        self._check_aids()
        for begin_s, end_s in self.gnss_outages_s:
            _check("start of an outage", begin_s, 0, _LONGEST_S, "s")
            _check("end of an outage", end_s, begin_s, math.inf, "s")
        random_stream(self.seed, "check")

    @property
    def sample_count(self) -> int:
        """IMU samples in the whole run, which has one at each end."""
        return math.floor(self._duration_s * self.rate_hz + _ROUNDING_SAMPLES) + 1

    def chunks(self, samples: int = _CHUNK_SAMPLES) -> Iterator[Simulation]:
        """The run in pieces of that many IMU samples, each with the aids up to its last stamp.

        Memory is bounded by the size of a piece, and no value depends on it.
        """
        if not isinstance(samples, Integral) or samples < 1:
            raise InsError(f"A chunk must hold one sample or more, not {samples!r:.80}.")
        errors = self.sensor and ImuErrors(self.sensor, 1 / self.rate_hz, self.seed)
        gnss_random, wheel_random = (random_stream(self.seed, name) for name in ("gnss", "wheel"))
        after_ns, start = -1, self._truth(np.zeros(1, np.int64))
        further = {
            key: senses.Sense(key, start, random_stream(self.seed, key), self.hard_iron_ut)
            for key in self.aid_rates_hz
        }
        for first in range(0, self.sample_count, samples):
            index = np.arange(first - 1, min(first + samples, self.sample_count))
            edges_ns = np.round(index * (1e9 / self.rate_hz)).astype(np.int64)
            stamp_ns, until_ns = edges_ns[1:] + self.start_ns, int(edges_ns[-1])
            state = self._state(self._course(edges_ns[1:] / 1e9))
            rows = self._means(edges_ns) if self.sampling == "mean" else kinematics.readings(state)
            if errors:
                rows = errors.apply(rows)
            imu = ImuBlock(stamp_ns, rows[:, :3].copy(), rows[:, 3:].copy(), _FRAME)
            truth = truth_of(stamp_ns.copy(), state)
            yield Simulation(
                senses.without_gravity(imu, truth) if self.gravity_removed else imu,
                truth,
                self._fixes(_ticks_ns(self.gnss_rate_hz, after_ns, until_ns), gnss_random),
                self._speeds(_ticks_ns(self.wheel_rate_hz, after_ns, until_ns), wheel_random),
                {
                    key: sense.measure(
                        self._truth(_ticks_ns(self._rate_hz(key), after_ns, until_ns))
                    )
                    for key, sense in further.items()
                },
            )
            after_ns = until_ns

    def _truth(self, time_ns: Array) -> Truth:
        return truth_of(time_ns + self.start_ns, self._state(self._course(time_ns / 1e9)))

    def _rate_hz(self, key: str) -> float:
        given_hz = self.aid_rates_hz[key]
        return senses.RATES_HZ[senses.kind_of(key)] if given_hz is None else given_hz

    def _check_aids(self) -> None:
        for key in self.aid_rates_hz:
            if key not in senses.input_keys():
                raise InsError(
                    f"An aid must be one of {', '.join(senses.input_keys())}, not {key!r:.80}."
                )
            _check(f"rate of {key}", self._rate_hz(key), 0, 1e3, "Hz")
        if len(self.hard_iron_ut) != 3:
            raise InsError("Hard iron must be three numbers.")
        for part_ut in self.hard_iron_ut:
            _check("hard iron", part_ut, -5e3, 5e3, "uT")
        if any(self.hard_iron_ut) and "mag" not in self.aid_rates_hz:
            raise InsError("Hard iron needs a magnetometer: add the aid mag.")

    def _check_sea(self) -> None:
        scenario = SCENARIOS[self.scenario]
        if self.wave_height_m is not None:
            if not scenario.afloat:
                raise InsError(f"Waves need a vessel, moored or under_way, not {self.scenario}.")
            _check("wave height", self.wave_height_m, 0, 5, "m")
        if self.current_mps is not None:
            if not scenario.current_mps:
                raise InsError(f"A current carries only a vessel under_way, not {self.scenario}.")
            _check("current", self.current_mps, -5, 5, "m/s")

    @property
    def _origin(self) -> Vec3:
        return SCENARIOS[self.scenario].origin if self.origin is None else self.origin

    @property
    def _heading_deg(self) -> float:
        default = SCENARIOS[self.scenario].heading_deg
        return default if self.heading_deg is None else self.heading_deg

    @property
    def _rest_s(self) -> float:
        return _DEFAULT_REST_S if self.rest_s is None else self.rest_s

    @property
    def _duration_s(self) -> float:
        default = self._rest_s + SCENARIOS[self.scenario].motion_s
        return default if self.duration_s is None else self.duration_s

    def _course(self, time_s: Array) -> Course:
        scenario = SCENARIOS[self.scenario]
        course = scenario.motion(time_s, self._rest_s)
        if not scenario.afloat:
            return course
        height_m = _DEFAULT_WAVE_HEIGHT_M if self.wave_height_m is None else self.wave_height_m
        current_mps = scenario.current_mps if self.current_mps is None else self.current_mps
        return sea.afloat(course, time_s, height_m, current_mps)

    def _state(self, course: Course) -> kinematics.State:
        return kinematics.state(course, self._origin, self._heading_deg)

    def _means(self, edges_ns: Array) -> Array:
        """Gauss-Legendre means over each interval; longer intervals take more nodes."""
        end_s, half_s = edges_ns[1:] / 1e9, np.diff(edges_ns) / 2e9
        total = np.zeros((len(end_s), 6))
        nodes = 2 + int(self.rate_hz**-0.5 * _NODES_PER_ROOT_S)
        for node, weight in zip(*np.polynomial.legendre.leggauss(nodes)):
            state = self._state(self._course(end_s + (node - 1) * half_s))
            total += kinematics.readings(state) * (weight / 2)
        return total

    def _fixes(self, time_ns: Array, random: np.random.Generator) -> list[GnssFix]:
        state = self._state(self._course(time_ns / 1e9))
        axes = north_east_down(*latitude_longitude_rad(state.up))
        sigma_m = self.gnss_sigma_m, self.gnss_sigma_m, 2 * self.gnss_sigma_m
        noise_m = random.standard_normal((len(time_ns), 3)) * sigma_m
        position_m = state.position_m.value + sum(a * n for a, n in zip(axes, noise_m.T))
        stated_m = sigma_m if self.gnss_sigma_m else None
        fixes = []
        for t_ns, r_e in zip(time_ns.tolist(), position_m.T.tolist()):
            if not any(begin <= t_ns / 1e9 < end for begin, end in self.gnss_outages_s):
                lat, lon, height_m = wgs84.to_geodetic(tuple(r_e))
                place = math.degrees(lat), math.degrees(lon), height_m
                fixes.append(GnssFix(self.start_ns + t_ns, *place, stated_m, frame_id=_FRAME))
        return fixes

    def _speeds(self, time_ns: Array, random: np.random.Generator) -> list[WheelSpeed]:
        if not SCENARIOS[self.scenario].on_wheels:
            return []
        course = self._course(time_ns / 1e9)
        velocity = self._state(course).position_m.first
        speed = np.sqrt(kinematics.dot(velocity, velocity))
        noisy = speed * self.wheel_scale + self.wheel_sigma_mps * random.standard_normal(len(speed))
        # An encoder that does not turn reads exactly zero, however the body rocks.
        rolling = (speed > 0) & (course.pitch_and_yaw_rad is None)
        return [
            WheelSpeed(self.start_ns + t_ns, reading, self.wheel_sigma_mps or None)
            for t_ns, reading in zip(time_ns.tolist(), np.where(rolling, noisy, 0.0).tolist())
        ]


def _check(name: str, value: Any, low: float, high: float, unit: str) -> None:
    if not isinstance(value, Real) or not low <= float(value) <= high:
        allowed = f"from {low:g} to {high:g} {unit}".rstrip()
        raise InsError(f"The {name} must be {allowed}, not {value!r:.80}.")


def _ticks_ns(rate_hz: float, after_ns: int, until_ns: int) -> Array:
    if rate_hz == 0:
        return np.empty(0, np.int64)
    # Any period longer than a run gives one tick. The cap keeps the next within 64 bits.
    period_ns = min(1e9 / rate_hz, _LONGEST_S * 2e9)
    index = np.arange(int(after_ns // period_ns), int(until_ns // period_ns) + 2)
    ticks = np.round(index * period_ns).astype(np.int64)
    return np.asarray(ticks[(ticks > after_ns) & (ticks <= until_ns)])


def simulate(scenario: str, sensor: SensorModel | None = None, **settings: Any) -> Simulation:
    """A whole run in memory. The settings are the fields of `Simulator`."""
    chunks = list(Simulator(scenario, sensor, **settings).chunks())

    def joined(parts: Sequence[Any], name: str) -> Array:
        return np.concatenate([getattr(part, name) for part in parts])

    imus, truths = [chunk.imu for chunk in chunks], [chunk.truth for chunk in chunks]
    readings = joined(imus, "stamp_ns"), joined(imus, "gyro"), joined(imus, "accel")
    orientation = None if imus[0].orientation is None else joined(imus, "orientation")
    return Simulation(
        ImuBlock(*readings, _FRAME, orientation=orientation),
        Truth(*(joined(truths, field.name) for field in dataclasses.fields(Truth))),
        [fix for chunk in chunks for fix in chunk.fixes],
        [speed for chunk in chunks for speed in chunk.speeds],
        {key: [aid for chunk in chunks for aid in chunk.aids[key]] for key in chunks[0].aids},
    )
