"""The smoother on seeded drives: whether its sigmas are honest, and what it gains. Seven minutes.

python -m benchmarks smoothing              200 sound drives, hard starts, and the sweep's faults
python -m benchmarks.smoothing cost HOURS   time and memory of a replay, beside the forward one
"""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import file_to_file, reference, sweep, sweep_drives
from benchmarks.sweep_faults import FAULTS
from benchmarks.versions import checkout
from ins_node import Config, Smoother
from ins_node._types import Array
from ins_node.geometry.arrays import signed_deg, to_ecef, to_ned
from ins_node.inertial.sensor import GRADES
from ins_node.measurements import ImuBlock, Measurement
from ins_node.navigator.output.solution import join
from ins_node.offline.simulator import simulate

DRIVES = 200
_GRADES = ("consumer", "industrial", "tactical")
_NAMES = "north east down vel_north vel_east vel_down roll pitch heading"
_SIGMAS = ("sigma_position_ned_m", "sigma_velocity_ned_mps", "sigma_roll_pitch_heading_deg")
_SLACK = np.repeat([0.1, 0.03, 0.05], 3)  # m, m/s and deg
# When the IMU's samples are missing, and when the fixes: in seconds from a time on the way
STARTS = {
    "late first fix": ((0, 0), (-np.inf, 0)),
    "gap": ((0, 6), (0, 0)),
    "in motion": ((-np.inf, 0), (-np.inf, 0)),
    "in motion, late fix": ((-np.inf, 0), (-np.inf, 15)),
}
_SETUPS = (("free", ""), ("wheeled", ""), ("wheeled", "speed"), ("free", "odometry"))


def both(
    given: Iterable[tuple[Measurement, int | None]], parameters: Mapping[str, Any]
) -> tuple[Array, Array]:
    """The forward solutions and the smoothed ones."""
    with Smoother(Config.from_parameters(parameters)) as smoother:
        blocks = [smoother.add(each, arrival_ns=arrival_ns) for each, arrival_ns in given]
        return join([*filter(len, blocks), smoother.flush()]), join(list(smoother.smoothed()))


def _errors_and_sigmas(rows: Array, truth: Any) -> tuple[Array, Array]:
    at = np.searchsorted(truth.stamp_ns, rows["stamp_ns"])
    place = truth.latitude_deg[at], truth.longitude_deg[at]
    position = to_ned(rows["position_e"] - to_ecef(*place, truth.altitude_m[at]), *place)
    velocity = rows["velocity_ned_mps"] - truth.velocity_ned_mps[at]
    angles = np.column_stack([truth.roll_deg, truth.pitch_deg, truth.heading_deg])[at]
    errors = np.hstack([position, velocity, signed_deg(rows["roll_pitch_heading_deg"] - angles)])
    return errors, np.hstack([rows[name] for name in _SIGMAS])


def _sound_drive(seed: int) -> list[tuple[Array, Array]]:
    """90 s with an outage. The fixes' errors are independent, and the navigator is told so."""
    rng = np.random.default_rng([seed, 2])
    grade, outage_s = _GRADES[seed % len(_GRADES)], rng.uniform(30, 55)
    drive = simulate(
        "drive",
        GRADES[grade],
        duration_s=90,
        rest_s=8,
        rate_hz=50,
        seed=seed,
        heading_deg=rng.uniform(0, 360),
        gnss_sigma_m=float(rng.choice([0.05, 0.5, 2.0])),
        gnss_outages_s=[(outage_s, outage_s + rng.uniform(5, 25))],
    )
    parameters = {
        "imu.grade": grade,
        "alignment.method": "level",
        "alignment.duration": 5.0,
        "gnss.correlation_time": 0.0,
    }
    measurements: list[Measurement] = [*drive.fixes, drive.imu]
    given = [(each, None) for each in measurements]
    return [_errors_and_sigmas(rows[::10], drive.truth) for rows in both(given, parameters)]


def honesty(drives: int = DRIVES) -> None:
    runs = [_sound_drive(seed) for seed in range(drives)]
    print(f"{drives} sound drives: RMS error, and the share within the 95 % bound")
    print(f"{'':10}", *(f"{name:>16}" for name in _NAMES.split()))
    for label, kind in zip(("forward", "smoothed"), zip(*runs)):
        errors, sigmas = (np.vstack(parts) for parts in zip(*kind))
        rms, within = np.sqrt(np.mean(errors**2, 0)), np.mean(abs(errors) < 1.96 * sigmas, 0)
        print(f"{label:10}", *(f"{size:9.3g} {share:6.1%}" for size, share in zip(rms, within)))


def hard_start(start: str, vehicle: str, aid: str, seed: int) -> list[tuple[Array, Array]]:
    """Errors and sigmas, forward and smoothed, of a drive that begins in one of `STARTS`."""
    grade, at_s = ("consumer", "consumer", "industrial")[seed % 3], 25 + 7 * seed % 40
    drive = simulate(
        "drive",
        GRADES[grade],
        duration_s=at_s + 75,
        rest_s=10,
        rate_hz=25,
        seed=seed,
        heading_deg=47 * seed % 360,
        gnss_sigma_m=(1.0, 0.05)[seed % 2],
        aid_rates_hz={} if aid in ("", "speed") else {aid: None},
    )
    no_imu_s, no_fixes_s = STARTS[start]

    def kept(stamp_ns: Any, missing_s: tuple[float, float]) -> Any:
        after_s = (stamp_ns - drive.imu.stamp_ns[0]) * 1e-9 - at_s
        return (after_s < missing_s[0]) | (after_s >= missing_s[1])

    imu, rows = drive.imu, kept(drive.imu.stamp_ns, no_imu_s)
    aids = drive.speeds if aid == "speed" else drive.aids.get(aid, [])
    measurements: list[Measurement] = [
        *(fix for fix in drive.fixes if kept(fix.stamp_ns, no_fixes_s)),
        *(each for each in aids if each.stamp_ns >= imu.stamp_ns[rows][0]),
        ImuBlock(imu.stamp_ns[rows], imu.gyro[rows], imu.accel[rows], imu.frame_id),
    ]
    runs = both([(each, None) for each in measurements], {"vehicle": vehicle, "imu.grade": grade})
    return [_errors_and_sigmas(run[::5], drive.truth) for run in runs]


def misleads(errors: Array, sigmas: Array) -> bool:
    """Whether any figure is beyond four sigmas, and some slack, for over 5 % of the time."""
    return bool((abs(errors) > 4 * sigmas + _SLACK).mean(axis=0).max() > 0.05)


def hard_starts(seeds: range = range(300, 400)) -> None:
    """The tests use other seeds."""
    print(f"Of {len(seeds)} smoothed drives with fixes, those that mislead:")
    for start in STARTS:
        counts = {
            f"{vehicle} {aid}".strip(): sum(
                misleads(*hard_start(start, vehicle, aid, seed)[1]) for seed in seeds
            )
            for vehicle, aid in _SETUPS
        }
        print(f"{start:24}", counts, flush=True)


def with_faults(drives: int = DRIVES) -> None:
    reference.load("world")
    trials, counts = reference.load("trials"), np.zeros(2, int)
    for seed in range(drives):
        drive = sweep.plan(seed)
        if drive.fault in FAULTS:
            FAULTS[drive.fault].apply(drive)
        misleading = []
        for rows in both(sweep_drives.measurements(drive.make_world()), drive.settings):
            errors = trials.errors(drive.world, sweep.columns(rows[::10]))[1] if len(rows) else {}
            shares = [np.mean(e > 4 * s + trials.SLACK[name]) for name, (e, s) in errors.items()]
            misleading.append(max(shares, default=0.0) > trials.MISLEADING_SHARE)
        counts += misleading
        if misleading == [False, True]:
            print(f"seed {seed}: {drive}: only the smoothed track misleads")
    print(f"Of {drives} drives of the sweep, {counts[0]} mislead forward and {counts[1]} smoothed")


def cost(duration_s: float, rounds: int = 3) -> None:
    version = checkout()
    version.ins("compile", "--quiet")
    with tempfile.TemporaryDirectory() as name:
        out, short = Path(name, "out"), file_to_file.drive(version, Path(name, "short"), "csv", 60)
        file_to_file.replay_cost(version, [*short, "--smooth"], out)  # which compiles its kernels
        words = [
            *file_to_file.drive(version, Path(name, "drive"), "csv", duration_s),
            "--no-report",
        ]
        turns = [
            [file_to_file.replay_cost(version, [*words, *more], out) for more in ([], ["--smooth"])]
            for _ in range(rounds)
        ]
    forward, smoothed = (file_to_file.best(list(costs)) for costs in zip(*turns))
    print(f"Forward: {forward}\nSmoothed: {smoothed}")
    wall, cpu = smoothed.wall_s / forward.wall_s, smoothed.cpu_s / forward.cpu_s
    print(f"{wall:.1f} times as long, and {cpu:.1f} times the CPU time; the limit is 3")


def main() -> None:
    honesty()
    hard_starts()
    if reference.present():
        with_faults()


if __name__ == "__main__":
    if sys.argv[1:2] == ["cost"]:
        cost(3600 * float(sys.argv[2]))
    else:
        main()
