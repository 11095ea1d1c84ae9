"""Finds north in each way on seeded runs, and prints how often the 95 % bound holds the error.

    python -m benchmarks north                 200 seeds of every way, and the gyros that cannot
    python -m benchmarks.north 0-39 moored     some seeds of some ways

Each seed draws a heading, a latitude within 60 degrees, a motion, and all of the IMU's errors.
"""

from __future__ import annotations

import argparse
import dataclasses
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from benchmarks import reference, sweep, sweep_drives
from ins_node import Config, Navigator
from ins_node._types import Array
from ins_node.aids.control_status import FROM_GYROCOMPASS
from ins_node.inertial.sensor import GRADES, SensorModel
from ins_node.measurements import ImuBlock
from ins_node.navigator.output.solution import join
from ins_node.simulator.sensor_errors import corrupt

SEEDS = 200
_RATE_HZ, _TRUTH_HZ = 20, 100
_EVERY = 10  # rows
_FINE_MEMS = {"imu.grade": "industrial", "imu.gyro_noise": 0.06, "imu.gyro_bias": 50.0}
_FINE_MEMS |= {"imu.gyro_bias_instability": 1.0, "alignment.method": "gyrocompass"}
_MARINE, _EARLY = {"vehicle": "marine"}, {"alignment.publish_early": True}
Random = np.random.Generator


@dataclass(frozen=True)
class Plan:
    seconds: float
    options: dict[str, Any] = field(default_factory=dict)  # of the world
    settings: dict[str, Any] = field(default_factory=dict)  # beyond a navigation grade and a place
    aid: str = ""
    sensor: SensorModel | None = None  # where it is not what the settings say
    stated_share: float = 1.0  # of the fixes' true sigma


def _swell(rng: Random, sizes: Sequence[float], periods_s: tuple[float, float]) -> Any:
    """Five waves on each axis, with these amplitudes in all."""
    rates, phases = math.tau / rng.uniform(*periods_s, (5, 3)), rng.uniform(0, math.tau, (5, 3))
    return lambda t: np.sin(t[:, None, None] * rates + phases).sum(axis=1) * sizes / math.sqrt(5)


def _sea(rng: Random, size: float, ranging_mps: float = 0.0, current_mps: float = 0.0) -> Any:
    """A size of 1 rolls the hull by 6 degrees, and moves it by half a metre."""
    surge, ranging = _swell(rng, [0.3, 0.3, 0.5], (5, 12)), _swell(rng, [1, 1, 0], (30, 300))
    rock, current = _swell(rng, [6, 3, 3], (5, 12)), np.append(rng.normal(0, current_mps, 2), 0)
    return {
        "carry": lambda t: size * surge(t) + ranging_mps * ranging(t) + current,
        "rock": lambda t: size * rock(t),
    }


def parked(rng: Random) -> Plan:
    return Plan(70, _sea(rng, rng.uniform(0, 0.004)), {"alignment.duration": 60})


def until_half_a_degree(rng: Random) -> Plan:
    return Plan(60, _sea(rng, rng.uniform(0, 0.004)), {"alignment.until_heading_sigma": 0.5})


def quiet_berth(rng: Random) -> Plan:
    return Plan(330, _sea(rng, rng.uniform(0.03, 0.12)))


def moored(rng: Random) -> Plan:
    return Plan(330, _sea(rng, rng.uniform(0.2, 1.2), rng.uniform(0, 0.02)), _MARINE)


def moored_and_early(rng: Random) -> Plan:
    return dataclasses.replace(moored(rng), seconds=150, settings=_MARINE | _EARLY)


def under_way(rng: Random) -> Plan:
    options = _sea(rng, rng.uniform(0.1, 1), current_mps=0.7) | {"speed": [(0, rng.uniform(3, 10))]}
    options |= {"fix_hz": 1, "fix_sigma_m": 1.0, "fix_memory_s": 60}
    return Plan(600, options, _MARINE, "fix")


def _turns(rng: Random, seconds: float, deg_per_s: float) -> list[tuple[float, float]]:
    knots = [(0.0, 0.0)]
    while (start := knots[-1][0] + rng.uniform(10, 80)) < seconds:
        rate, end = deg_per_s * rng.uniform(-1, 1), start + rng.uniform(5, 20)
        knots += [(start, 0), (start + 2, rate), (end, rate), (end + 2, 0)]
    return knots


def _speeds(rng: Random, seconds: float) -> list[tuple[float, float]]:
    return [(t, rng.uniform(3, 15)) for t in np.arange(0, seconds + 20, 20)]


def on_wheels(rng: Random) -> Plan:
    options = {"speed": _speeds(rng, 600), "turn": _turns(rng, 600, 8)}
    return Plan(600, options, {"vehicle": "wheeled"}, "wheel")


def driving_with_fixes(rng: Random) -> Plan:
    options = {"speed": _speeds(rng, 200), "turn": _turns(rng, 200, 8), "fix_hz": 1}
    return Plan(
        200, options | {"fix_sigma_m": rng.choice([0.02, 0.5]), "fix_memory_s": 60}, {}, "fix"
    )


def leaves_early(rng: Random) -> Plan:
    speed = [(0.0, 0.0)]
    for start in rng.uniform(6, 20) + np.arange(0, 270, 90):
        speed += [(start, 0), (start + 5, 3), (start + 55, 3), (start + 60, 0)]
    bumps = _swell(rng, [0.2, 0.1, 0], (0.8, 1.5))
    return Plan(
        280,
        {"speed": speed, "rock": lambda t: np.interp(t, *np.transpose(speed))[:, None] * bumps(t)},
    )


def half_turns(rng: Random) -> Plan:
    turn, back = [(0.0, 0.0)], rng.choice([-1, 1])
    for k, start in enumerate(range(60, 480, 60)):
        turn += [(start, 0), (start + 2, 30 * back**k), (start + 6, 30 * back**k), (start + 8, 0)]
    return Plan(480, {"turn": turn}, _FINE_MEMS)


WAYS: list[Callable[[Random], Plan]] = [
    *(parked, until_half_a_degree, quiet_berth, moored, moored_and_early, under_way),
    *(on_wheels, driving_with_fixes, leaves_early, half_turns),
]


@cache
def _shared() -> tuple[Any, Any]:
    reference.load("world")
    world = reference.own_copy("world")
    world.FINE_HZ, world.SENSORS["ideal"] = _TRUTH_HZ, (0, 0, 0, 0)
    return world, reference.load("trials")


def run(plan: Plan, seed: int) -> tuple[Navigator, Array, Array, dict[str, tuple[Array, Array]]]:
    """The navigator, every tenth row, their times, and each error's size and sigma."""
    shared, trials = _shared()
    rng = np.random.default_rng([seed, 2])
    shared.LATITUDE, heading = rng.uniform(-60, 60), rng.uniform(0, 360)
    world = shared.World(
        seed, plan.seconds, heading=heading, sensor="ideal", rate_hz=_RATE_HZ, **plan.options
    )
    place = {
        "latitude": shared.LATITUDE,
        "longitude": shared.LONGITUDE,
        "altitude": shared.ALTITUDE,
    }
    settings = {"imu.grade": "navigation"} | ({} if plan.aid == "fix" else {"initial": place})
    config = Config.from_parameters(settings | plan.settings)
    ideal = ImuBlock(np.round(world.imu_t * 1e9).astype(np.int64), world.gyro, world.accel)
    imu = corrupt(ideal, plan.sensor or config.sensor, seed)
    world.gyro, world.accel = imu.gyro, imu.accel
    world.fix_sigma *= plan.stated_share
    world.fix = world.fix if plan.aid == "fix" else None
    world.wheel = world.wheel * rng.normal(1, 0.01) if plan.aid == "wheel" else None
    navigator = Navigator(config)
    blocks = [navigator.add(each, arrival_ns=at) for each, at in sweep_drives.measurements(world)]
    rows = join([*filter(len, blocks), navigator.flush()])[::-_EVERY][::-1]
    times_s, errors = trials.errors(world, sweep.columns(rows))
    return navigator, rows, times_s, errors


def coverage(way: Callable[[Random], Plan], seeds: Sequence[int]) -> None:
    trials, results, misleading = _shared()[1], [], []
    for seed in seeds:
        _, rows, times_s, errors = run(way(np.random.default_rng([seed, 3])), seed)
        shares = [np.mean(e > 4 * s + trials.SLACK[name]) for name, (e, s) in errors.items()]
        misleading += [seed] if len(rows) and max(shares) > trials.MISLEADING_SHARE else []
        if len(found := np.flatnonzero(rows["heading_source"] == FROM_GYROCOMPASS)):
            error, sigma = (each[found] for each in errors["heading"])
            within = error < 1.96 * sigma
            results.append(
                [within[0], within.mean(), within[-1], times_s[found[0]], error[-1], sigma[-1]]
            )
    first, ever, last, when_s, error, sigma = np.transpose(results)
    print(
        f"{way.__name__:20} north in {len(results)} of {len(seeds)}, after "
        f"{np.median(when_s):3.0f} s; within the bound at first {first.mean():.1%}, throughout "
        f"{ever.mean():.1%}, at the end {last.mean():.1%}; at {times_s[-1]:.0f} s, median error "
        f"{np.median(error):.3f} and sigma {np.median(sigma):.3f} deg; "
        f"misleading: {misleading or 'none'}",
        flush=True,
    )


def false_norths(way: Callable[[Random], Plan], seeds: Sequence[int]) -> None:
    """Gyros whose bias and noise are far beyond those stated."""
    ever, last = [], []
    for seed in seeds:
        plan = way(np.random.default_rng([seed, 3]))
        sensor = GRADES["consumer" if seed % 2 or way is half_turns else "industrial"]
        _, rows, _, errors = run(dataclasses.replace(plan, sensor=sensor), seed)
        error, sigma = errors["heading"]
        false = (rows["heading_source"] == FROM_GYROCOMPASS) & (error > 4 * sigma)
        ever += [seed] if false.any() else []
        last += [seed] if false[-1:].any() else []
    print(
        f"{way.__name__:20} false north in {len(seeds)} runs: ever {ever}, at the end {last}",
        flush=True,
    )


def cost() -> None:
    """Of a sample, early and late in a search that never ends and in a long stay."""
    endless = {"alignment.max_heading_sigma": 0.001, "alignment.method": "gyrocompass"}
    for name, settings in (
        ("a stay", {"alignment.duration": 7200} | _EARLY),
        ("a search", endless | {"alignment.duration": 5}),
    ):
        world = _shared()[0].World(0, 3600, sensor="navigation", rate_hz=100)
        world.fix = world.wheel = None
        navigator = Navigator(Config.from_parameters({"imu.grade": "navigation"} | settings))
        spent_s = []
        for each, _ in sweep_drives.measurements(world)[1:]:
            began_s = time.process_time()
            navigator.add(each)
            spent_s.append(time.process_time() - began_s)
        sixths = [
            1e6 * part.sum() / (len(world.imu_t) / 6)
            for part in np.array_split(np.array(spent_s), 6)
        ]
        print(
            f"{name}, in each ten minutes at 100 Hz:",
            *(f"{us:.1f}" for us in sixths),
            "us a sample",
        )


def main() -> None:
    if reference.present():
        for way in WAYS:
            coverage(way, range(SEEDS))
        for way in WAYS:
            false_norths(way, range(SEEDS // 5))
        cost()


def _from_command_line() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("seeds", help="FIRST-LAST")
    parser.add_argument("ways", nargs="*", metavar="WAY")
    parser.add_argument("--false", action="store_true", help="with gyros that cannot find north")
    arguments = parser.parse_args()
    first, _, last = arguments.seeds.partition("-")
    for way in WAYS:
        if way.__name__ in arguments.ways or not arguments.ways:
            (false_norths if arguments.false else coverage)(
                way, range(int(first), int(last or first) + 1)
            )


if __name__ == "__main__" and reference.present():
    _from_command_line()
