"""Seeded random drives for the sweep: a vehicle, a grade, some aids and at most one fault."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks import reference
from ins_node import measurements as m
from ins_node._types import Array

Knots = list[tuple[float, float]]
Motion = Callable[[Array], Array]

RATE_HZ = 50  # of the IMU: quick to run, and ample for these motions
_TRUTH_HZ = 100  # a quarter of the world's own, at which making it costs more than navigating
_REST_S = 10.0  # at the start: longer than any grade here needs to level
_BLOCK_S, _LOOK_AHEAD_S = 20, 5  # as the replay cuts a bag
# The world's sensors, each with the grade that its owner would state
_GRADES = {"consumer": "consumer", "fine_mems": "industrial", "tactical": "tactical"}


@dataclass(frozen=True)
class Vehicle:
    parameter: str
    speed_mps: tuple[float, float]  # the range of its cruising speeds
    accel_mps2: float
    turn_deg_per_s: float  # the most
    aids: dict[str, float]  # the chance that it has each


VEHICLES = {
    "rover": Vehicle("wheeled", (0.4, 2), 0.5, 30, {"fixes": 0.6, "wheels": 0.9, "pressure": 0.2}),
    "car": Vehicle("wheeled", (6, 18), 1.5, 10, {"fixes": 1, "wheels": 0.5, "velocity": 0.4}),
    "free_car": Vehicle("free", (6, 18), 1.5, 10, {"fixes": 1, "velocity": 0.4}),
    "drone": Vehicle("free", (2, 10), 2.0, 15, {"fixes": 1, "velocity": 0.6, "pressure": 0.6}),
    "boat": Vehicle("free", (1.5, 5), 0.3, 6, {"fixes": 1, "velocity": 0.3}),
}


@dataclass
class Drive:
    """A fault may change the plan before the world is made, or the world's arrays afterwards."""

    seed: int
    vehicle: str
    sensor: str
    aids: set[str]
    rng: np.random.Generator
    seconds: float
    fault: str = "none"
    start_s: float = 0.0  # of the fault, where it has a start
    sizes: dict[str, float] = field(default_factory=dict)  # of the fault, as drawn
    speed: Knots = field(default_factory=list)
    turn: Knots = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)  # of the world
    settings: dict[str, Any] = field(default_factory=dict)  # of the navigator
    world: Any = None

    def __str__(self) -> str:
        sizes = "".join(f", {name} {size:.3g}" for name, size in self.sizes.items())
        fault = (
            self.fault if self.fault == "none" else f"{self.fault} ({self.start_s:.0f} s{sizes})"
        )
        fixes = " ({fix_sigma_m:g} m, {fix_hz} Hz)".format(**self.options) * ("fixes" in self.aids)
        return f"{self.vehicle}, {self.sensor}, {'+'.join(sorted(self.aids))}{fixes}: {fault}"

    def draw(self, name: str, low: float, high: float, signed: bool = False) -> float:
        """A size of the fault, as likely in one decade as in another."""
        size = math.exp(self.rng.uniform(math.log(low), math.log(high)))
        self.sizes[name] = size * (float(self.rng.choice([-1, 1])) if signed else 1.0)
        return self.sizes[name]

    def during(self, times: Array, shortest_s: float, longest_s: float) -> Array:
        if "seconds" not in self.sizes:
            self.draw("seconds", shortest_s, longest_s)
        return np.asarray((times >= self.start_s) & (times < self.start_s + self.sizes["seconds"]))

    def park(self, seconds: float, braking_s: float = 3.0) -> None:
        """Plan a stop from the fault's start on."""
        start_s, end_s = self.start_s, self.start_s + seconds
        for knots in (self.speed, self.turn):
            before = float(np.interp(start_s - braking_s, *np.transpose(knots)))
            stop = [(start_s - braking_s, before), (start_s, 0.0), (end_s, 0.0)]
            early = [knot for knot in knots if knot[0] < start_s - braking_s]
            knots[:] = early + stop + [knot for knot in knots if knot[0] > end_s + 3]

    def make_world(self) -> Any:
        """Once only: the plan is fixed from then on."""
        if self.world is None:
            self.world = _world(self)
        return self.world


@cache
def _world_module() -> Any:
    module = reference.own_copy("world")
    module.FINE_HZ = _TRUTH_HZ
    return module


def curve(t: Array, knots: Knots, rounding_s: float = 0.15) -> Array:
    return np.asarray(_world_module().curve(t, knots, rounding_s))


def plan(seed: int, name: str, needs: set[str], rng: np.random.Generator) -> Drive:
    vehicle = VEHICLES[name]
    aids = needs | {aid for aid, chance in vehicle.aids.items() if rng.random() < chance}
    aids |= set() if "fixes" in aids else {"wheels"}
    sensor = str(rng.choice(list(_GRADES), p=[0.6, 0.3, 0.1]))
    drive = Drive(seed, name, sensor, aids, rng, seconds=int(rng.integers(100, 150)))
    drive.start_s = rng.uniform(30, drive.seconds - 45)
    drive.speed = _speeds(vehicle, drive)
    drive.turn = _turns(vehicle, drive)
    sigma_m, heading = float(rng.choice([0.02, 0.3, 1.0, 2.5])), rng.uniform(0, 360)
    drive.options = {
        "heading": heading,
        "fix_hz": int(rng.choice([1, 5])),
        "fix_sigma_m": sigma_m,
        "fix_memory_s": float(rng.choice([0, 60])) if sigma_m > 0.1 else 0.0,
    }
    drive.settings = {"vehicle": vehicle.parameter, "imu.grade": _GRADES[sensor]}
    if sensor == "tactical":  # it does not rest long enough to find north
        drive.settings |= {"alignment.method": "level", "alignment.duration": 5.0}
    if "fixes" not in aids:
        drive.settings["initial.heading"] = heading
    if name == "drone":
        _fly(drive)
    elif name == "boat":
        _float(drive)
    return drive


def _speeds(vehicle: Vehicle, drive: Drive) -> Knots:
    rng, knots = drive.rng, [(_REST_S, 0.0)]
    while knots[-1][0] < drive.seconds:
        time_s, before = knots[-1]
        stops = before > 0 and drive.vehicle != "boat" and rng.random() < 0.2
        speed = 0.0 if stops else rng.uniform(*vehicle.speed_mps)
        time_s += 1 + abs(speed - before) / (vehicle.accel_mps2 * rng.uniform(0.5, 1))
        knots += [(time_s, speed), (time_s + rng.uniform(5, 20), speed)]
    return knots


def _turns(vehicle: Vehicle, drive: Drive) -> Knots:
    rng, knots = drive.rng, [(_REST_S + 2, 0.0)]
    while knots[-1][0] < drive.seconds:
        start_s, length_s = knots[-1][0] + rng.uniform(4, 18), rng.uniform(2, 7)
        rate = vehicle.turn_deg_per_s * rng.uniform(0.4, 1) * rng.choice([-1, 1])
        times = np.linspace(start_s, start_s + length_s + 3, 20)
        if "car" in drive.vehicle and np.interp(times, *np.transpose(drive.speed)).min() < 3:
            rate = 0.0  # a car cannot turn on the spot
        knots += [(start_s, 0.0), (start_s + 1.5, rate), (times[-1] - 1.5, rate), (times[-1], 0.0)]
    return knots


def _waves(rng: np.random.Generator, sizes: Array, periods_s: tuple[float, float]) -> Motion:
    period_s, phase = rng.uniform(*periods_s, 3), rng.uniform(0, math.tau, 3)
    return lambda t: sizes * np.sin(math.tau * t[:, None] / period_s + phase)


def _fly(drive: Drive) -> None:
    """It climbs and drifts sideways, and leans so that its thrust gives its acceleration."""
    gusts = _waves(drive.rng, drive.rng.uniform(0.3, 1.5, 3), (12, 30))
    climb = [(_REST_S - 1, 0.0), (_REST_S + 1, 2.0), (_REST_S + 10, 2.0), (_REST_S + 12, 0.0)]

    def carry(t: Array) -> Array:
        aloft = curve(t, [(_REST_S + 1, 0), (_REST_S + 6, 1)], 0.5)[:, None]
        return np.asarray(aloft * gusts(t) + np.c_[0 * t, 0 * t, curve(t, climb)])

    def rock(t: Array) -> Array:
        step_s = t[1] - t[0]
        yaw = np.radians(90 - drive.options["heading"] + np.cumsum(curve(t, drive.turn)) * step_s)
        ahead, drift = np.exp(1j * yaw), carry(t)
        level = curve(t, drive.speed) * ahead + drift[:, 0] + 1j * drift[:, 1]
        lean = np.gradient(level, step_s) / ahead / (9.8 + np.gradient(drift[:, 2], step_s))
        return np.asarray(np.degrees(np.arctan(np.c_[-lean.imag, lean.real, 0 * t])))

    drive.options |= {"carry": carry, "rock": rock}


def _float(drive: Drive) -> None:
    rng = drive.rng
    sea, current = rng.uniform(0.1, 1), np.append(rng.normal(0, 0.2, 2), 0)
    surge = _waves(rng, sea * np.array([0.25, 0.2, 0.4]), (4, 7))
    drive.options["carry"] = lambda t: surge(t) + current
    drive.options["rock"] = _waves(rng, sea * np.array([6, 3, 1]), (3, 6))


def _world(drive: Drive) -> Any:
    shared, rng = _world_module(), drive.rng
    world = shared.World(
        drive.seed,
        drive.seconds,
        drive.speed,
        drive.turn,
        sensor=drive.sensor,
        rate_hz=RATE_HZ,
        **drive.options,
    )
    if "velocity" in drive.aids:
        velocity = world.velocity[world.at(world.fix_t)]
        world.fix_velocity = velocity + rng.normal(0, 0.05, velocity.shape)
    if "pressure" in drive.aids:
        height_m = shared.ALTITUDE + world.position[world.at(world.slow_t), 2]
        pascals = 101325 * (1 - 2.25577e-5 * height_m) ** 5.25588
        world.pressure = pascals + rng.normal(0, 2, len(pascals))
    world.fix = world.fix if "fixes" in drive.aids else None
    world.wheel = world.wheel if "wheels" in drive.aids else None
    return world


def _ns(times_s: Array) -> Array:
    micros = np.round(times_s * 1e6).astype(np.int64)
    return np.asarray(_world_module().EPOCH_S * 10**9 + micros * 1000)


def _aids(world: Any) -> list[tuple[float, m.Aid]]:
    """Each with when it arrives."""
    aids: list[tuple[float, m.Aid]] = []
    fix_ns, slow_ns = _ns(world.fix_stamps).tolist(), _ns(world.slow_t).tolist()
    if world.fix is not None:
        places, sigmas = world.geodetic(world.fix).tolist(), world.fix_sigma.tolist()
        for t, ns, (lat, lon, up), sigma in zip(world.fix_t, fix_ns, places, sigmas):
            stated = tuple(sigma) if sigma[0] else None
            aids.append((t, m.GnssFix(ns, lat, lon, up, stated, 0, "base_link")))
    if world.fix_velocity is not None:
        for t, ns, velocity in zip(world.fix_t, fix_ns, world.fix_velocity.tolist()):
            aids.append((t, m.GnssVelocity(ns, tuple(velocity), (0.1, 0.1, 0.1))))
    if world.wheel is not None:
        frame = world.wheel_frame
        known = {each.name for each in dataclasses.fields(m.WheelSpeed)}
        columns = world.wheel.tolist(), world.wheel_turn.tolist(), world.wheel_pose.tolist()
        for t, ns, (ahead, left, up), turn, pose in zip(world.slow_t, slow_ns, *columns):
            more = {"turn_rad_per_s": turn, "pose": tuple(pose), "child_frame_id": frame}
            more = {name: value for name, value in more.items() if name in known}
            aids.append((t, m.WheelSpeed(ns, ahead, None, left, up, **more)))
    if world.pressure is not None:
        aids += zip(world.slow_t, map(m.Pressure, slow_ns, world.pressure.tolist()))
    return sorted(aids, key=lambda pair: pair[0])


def measurements(world: Any) -> list[tuple[m.Measurement, int | None]]:
    """As the replay gives them from the world's bag, each with its `arrival_ns`."""
    given: list[tuple[m.Measurement, int | None]] = []
    for child, xyz, rpy in world.transforms:
        x, y, z, w = Rotation.from_euler("xyz", rpy, degrees=True).as_quat().tolist()
        given.append((m.StaticTransform("base_link", child, xyz, (w, x, y, z)), None))
    aids, stamp_ns, first = _aids(world), _ns(world.imu_t), 0
    times_s, stamps = np.array([time_s for time_s, _ in aids]), [None, *stamp_ns.tolist()]
    arrivals = [stamps[at] for at in np.searchsorted(world.imu_t, times_s, "right")]
    for start in range(0, len(stamp_ns), _BLOCK_S * RATE_HZ):
        block = slice(start, start + _BLOCK_S * RATE_HZ)
        last = int(np.searchsorted(times_s, world.imu_t[block][-1] + _LOOK_AHEAD_S, "right"))
        given += [(aids[at][1], arrivals[at]) for at in range(first, last)]
        imu = m.ImuBlock(stamp_ns[block], world.gyro[block], world.accel[block], "imu_link")
        given.append((imu, None))
        first = last
    return given
