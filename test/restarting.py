"""Runs that follow one another, with a memory file between them."""

import numpy as np
from driving import pick, seconds, simulated

from ins_node import Config, Navigator
from ins_node.formats.memory_file import MemoryFile
from ins_node.navigator.output.solution import join

WHEELED = {"vehicle": "wheeled"}


def drive(**settings):
    """With RTK fixes, and wheels that read 4 % high. It makes a stop."""
    sensors = {"gnss_rate_hz": 5, "gnss_sigma_m": 0.02, "wheel_scale": 1.04}
    return simulated("drive", "consumer", 130, **({"rate_hz": 25} | sensors | settings))


def stop_s(trip):
    """The middle of its first stop."""
    still = np.linalg.norm(trip.truth.velocity_ned_mps, axis=1) < 1e-6
    times = seconds(trip.truth)[still & (seconds(trip.truth) > 20)]
    return float(np.median(times[times < times[0] + 20]))


def part(trip, start_s, end_s, aids=None):
    aids = [*trip.fixes, *trip.speeds] if aids is None else aids
    time = seconds(trip.imu)
    kept = [aid for aid in aids if start_s <= seconds(aid) < end_s]
    return [*kept, pick(trip.imu, (time >= start_s) & (time < end_s))]


def shift(path, measurements, parameters=WHEELED, kind=Navigator):
    """One run, which reads the file and leaves its own state there."""
    navigator = kind(Config.from_parameters(parameters | {"memory.file": str(path)}))
    file = MemoryFile(str(path), navigator.notices)
    navigator.resume(file.read())
    rows = join([*(navigator.add(each) for each in measurements), navigator.flush()])
    assert file.write(navigator.saved()) is None
    return navigator, rows
