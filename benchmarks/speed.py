"""Time per IMU sample beside pyins, and how it and memory scale with the length of a run."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyins
from scipy.spatial.transform import Rotation

from benchmarks import peers
from benchmarks.memory import resident_mb
from ins_node import Config, Navigator
from ins_node._types import Array
from ins_node.inertial.sensor import GRADES
from ins_node.inertial.strapdown import Strapdown
from ins_node.measurements import ImuBlock
from ins_node.simulator import Simulation, simulate

_BLOCK = 2000
_FRD = np.array([1.0, -1.0, -1.0])


def _race(count: int, ours: Callable[[], object], theirs: Callable[[], object], rounds: int) -> str:
    """The best of several rounds, taken in turns, so that both meet the same machine."""
    best = [np.inf, np.inf]
    for _ in range(rounds):
        for i, work in enumerate((ours, theirs)):
            began = time.perf_counter()
            work()
            best[i] = min(best[i], (time.perf_counter() - began) / count * 1e6)
    return f"{best[0]:.3g} us against {best[1]:.3g} us: {best[1] / best[0]:.1f} times as fast"


def _blocks(imu: ImuBlock) -> list[ImuBlock]:
    parts = (slice(at, at + _BLOCK) for at in range(0, len(imu.stamp_ns), _BLOCK))
    return [ImuBlock(imu.stamp_ns[part], imu.gyro[part], imu.accel[part]) for part in parts]


def _start(trip: Simulation) -> tuple[Array, Array, Array]:
    truth = trip.truth
    lla = [*np.radians([truth.latitude_deg[0], truth.longitude_deg[0]]), truth.altitude_m[0]]
    angles = [truth.roll_deg[0], truth.pitch_deg[0], truth.heading_deg[0]]
    q_nb = np.roll(Rotation.from_euler("xyz", angles, degrees=True).as_quat(), 1)
    return np.array(lla), truth.velocity_ned_mps[0], q_nb


def _for_pyins(trip: Simulation) -> tuple[Any, Any]:
    """Its start and its increments."""
    imu = trip.imu
    time_s = (imu.stamp_ns - imu.stamp_ns[0]) / 1e9
    increments = peers.pyins_increments(time_s, imu.gyro * _FRD, imu.accel * _FRD, "mean")
    return peers.pyins_start(*_start(trip)), increments


def _mechanization() -> None:
    trip = simulate("drive", None, duration_s=1800)
    imu, state, (start, increments) = trip.imu, _start(trip), _for_pyins(trip)
    gyro, accel = imu.gyro * _FRD, imu.accel * _FRD

    def ours(frame: str) -> None:
        Strapdown(*state, frame=frame).integrate(imu.stamp_ns, gyro, accel)

    def theirs() -> None:
        pyins.strapdown.Integrator(start).integrate(increments)

    for frame in ("ecef", "ned"):
        result = _race(len(gyro), partial(ours, frame), theirs, 7)
        print(f"Batch mechanization, {frame}, against pyins's Integrator: {result}")


def _filter() -> None:
    trip = simulate("drive", GRADES["consumer"], duration_s=300, rest_s=10)
    imu, (start, increments) = trip.imu, _for_pyins(trip)
    count, heading_deg = len(imu.stamp_ns), trip.truth.heading_deg[0]
    fixes = pd.DataFrame(
        [(fix.latitude_deg, fix.longitude_deg, fix.altitude_m) for fix in trip.fixes],
        index=[(fix.stamp_ns - imu.stamp_ns[0]) / 1e9 for fix in trip.fixes],
        columns=pyins.util.LLA_COLS,
    )
    errors = pyins.inertial_sensor.EstimationModel

    def ours() -> None:
        navigator = Navigator(Config.from_parameters({"initial.heading": heading_deg}))
        for fix in trip.fixes:
            navigator.add(fix)
        for block in _blocks(imu):
            navigator.add(block)

    def theirs() -> None:
        sensors = errors(bias_sd=0.01, noise=2e-4), errors(bias_sd=0.1, noise=3e-3)
        position = [pyins.measurements.Position(fixes, 0.5)]
        pyins.filters.run_feedback_filter(start, 1, 0.1, 1, 2, increments, *sensors, position)

    print(f"Filter with 1 Hz GNSS, against run_feedback_filter: {_race(count, ours, theirs, 3)}")


def _scaling() -> None:
    """The same parked ten minutes with fixes, over and over with later stamps."""
    trip, lap_ns = simulate("rest", GRADES["consumer"], duration_s=599.99), 600 * 10**9
    navigator = Navigator(Config.from_parameters({"initial.heading": 0}))
    blocks = _blocks(trip.imu)
    for hour in range(10):
        began = time.process_time()
        for lap in range(6 * hour, 6 * hour + 6):
            for fix in trip.fixes:
                navigator.add(dataclasses.replace(fix, stamp_ns=fix.stamp_ns + lap * lap_ns))
            for block in blocks:
                navigator.add(dataclasses.replace(block, stamp_ns=block.stamp_ns + lap * lap_ns))
        if hour in (0, 9):
            cost_us = (time.process_time() - began) / 360_000 * 1e6
            print(f"Engine in hour {hour + 1}: {cost_us:.2f} us each, {resident_mb():.1f} MB")


def main() -> None:
    _mechanization()
    _filter()
    _scaling()
