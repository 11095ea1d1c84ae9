"""How far this checkout's solutions lie from the release's, on real and on faulty data."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks import field_trials as trials
from benchmarks import reference
from benchmarks.versions import RELEASE, both, write_job
from ins_node._types import Array
from ins_node.geometry import wgs84
from ins_node.geometry.arrays import to_ecef
from ins_node.inertial.sensor import GRADES
from ins_node.measurements import GnssFix, GnssVelocity, ImuBlock, PoseReset, Pressure
from ins_node.offline.simulator import Simulation, simulate

_WHEELED = {"vehicle": "wheeled"}
_MAGNETOMETER = {"magnetometer.enabled": True}
_SETS: dict[str, dict[str, Any]] = {
    "default": {},
    "wheeled": _WHEELED,
    "handheld": {"vehicle": "handheld", **_MAGNETOMETER},
}
# What a recording needs besides, to be run as its owner would.
_OWN_SETS: dict[str, dict[str, Any]] = {
    "laser_gyro": trials.LASER,
    "quad": {**_MAGNETOMETER, "magnetometer.declination": 11.5},
    "bags/rover_y_up.bag": {"imu.mount_rpy": [90, 0, -90]},
}
_SIDE_FILES = {"gnss": "gnss.csv", "speed": "speed.csv", "mag": "mag.csv.gz"}
_FAULT_S = 60.0  # into a simulated drive: by then the heading has long been found
_LIVE_BLOCK = 5  # samples: short, so that a late measurement does arrive late
_FLAGS = ("heading_source", "position_known", "at_rest")


class Case(NamedTuple):
    name: str
    parameters: Mapping[str, Any]
    measurements: Sequence[Any]


def _merged(measurements: Iterable[Any], aids: Iterable[Any], delay_s: float = 0.0) -> list[Any]:
    """Each aid comes before the block during which it arrives."""
    waiting, merged = sorted(aids, key=lambda aid: -aid.stamp_ns), []
    for one in measurements:
        if isinstance(one, ImuBlock):
            while waiting and waiting[-1].stamp_ns + round(delay_s * 1e9) <= one.stamp_ns[-1]:
                merged.append(waiting.pop())
        merged.append(one)
    return merged


def _quad_aids() -> Iterator[GnssVelocity | Pressure]:
    for time_s, north, east, down in trials.read_table("quad/gnss_velocity.csv").tolist():
        yield GnssVelocity(round(time_s * 1e9), (east, north, -down))
    for time_s, pressure_pa in trials.read_table("quad/pressure.csv").tolist():
        yield Pressure(round(time_s * 1e9), pressure_pa)


def _read(name: str) -> list[Any]:
    folder = trials.DATA / name
    if name.startswith("bags/"):
        return trials.read(name)
    beside = {aid: file for aid, file in _SIDE_FILES.items() if (folder / file).exists()}
    measurements = trials.read(f"{name}/imu.csv.gz", **beside)
    return _merged(measurements, _quad_aids()) if name == "quad" else measurements


def recordings() -> Iterator[Case]:
    paths = [path.parent for path in trials.DATA.glob("*/imu.csv.gz")]
    paths += [path for path in trials.DATA.glob("bags/*") if not path.name.startswith("LICENSE")]
    for name in sorted(path.relative_to(trials.DATA).as_posix() for path in paths):
        measurements = _read(name)
        own = {"its own": _OWN_SETS[name]} if name in _OWN_SETS else {}
        for label, parameters in (_SETS | own).items():
            yield Case(f"{name}, {label}", parameters, measurements)


def _live(trip: Simulation, aids: Iterable[Any], delay_s: float = 0.0, first: int = 0) -> list[Any]:
    """From the sample `first` on."""
    imu = trip.imu
    parts = (slice(at, at + _LIVE_BLOCK) for at in range(first, len(imu.stamp_ns), _LIVE_BLOCK))
    blocks = [ImuBlock(imu.stamp_ns[p], imu.gyro[p], imu.accel[p], imu.frame_id) for p in parts]
    return _merged(blocks, (aid for aid in aids if aid.stamp_ns >= imu.stamp_ns[first]), delay_s)


def faulty_drives(duration_s: float = 240.0) -> Iterator[Case]:
    rate_hz, heading_deg = 50, 40.0
    trip = simulate(
        "drive",
        GRADES["consumer"],
        duration_s=duration_s,
        rest_s=10,
        rate_hz=rate_hz,
        heading_deg=heading_deg,
    )
    fault_ns = int(trip.imu.stamp_ns[0]) + round(_FAULT_S * 1e9)
    aids = [*trip.fixes, *trip.speeds]

    def during(fix: GnssFix, length_s: float) -> bool:
        return 0 <= fix.stamp_ns - fault_ns < length_s * 1e9

    yield Case("drive, sound", _WHEELED, _live(trip, aids))
    for off_m, length_s in (700, 20), (100, 50):
        off_deg = math.degrees(off_m / wgs84.A)
        fixes = [
            dataclasses.replace(f, latitude_deg=f.latitude_deg + off_deg * during(f, length_s))
            for f in trip.fixes
        ]
        name = f"drive, fixes {off_m} m off for {length_s} s"
        yield Case(name, {}, _live(trip, fixes))
        yield Case(f"{name}, wheels", _WHEELED, _live(trip, [*fixes, *trip.speeds]))
    kept = [fix for fix in trip.fixes if not during(fix, 100)]
    yield Case("drive, lost in an outage", {"aiding.position_limit": 5}, _live(trip, kept))
    for wrong_deg in 30, 180:
        wrong = {"initial.heading": heading_deg + wrong_deg}
        yield Case(f"drive, heading {wrong_deg} deg wrong", wrong, _live(trip, trip.fixes))
    reset = PoseReset(fault_ns, 30.0, -20.0, 1.0, 0.5, 0.1, "map")
    yield Case("drive, pose reset", _WHEELED, _live(trip, [*trip.speeds, reset]))
    yield Case("drive, pose reset against fixes", _WHEELED, _live(trip, [*aids, reset]))
    moving = 25 * rate_hz
    yield Case("drive, start in motion", _WHEELED, _live(trip, aids, first=moving))
    yield Case("drive, start in motion, no fixes", _WHEELED, _live(trip, trip.speeds, first=moving))
    for delay_s in 0.4, 1.5:  # within aiding.window, and beyond it
        yield Case(f"drive, aids {delay_s} s late", _WHEELED, _live(trip, aids, delay_s))


def _apart(ours: Array, theirs: Array) -> Array:
    """Zero where both are NaN, and infinite where only one is."""
    same = (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
    return np.where(same, 0.0, np.nan_to_num(np.abs(ours - theirs), nan=np.inf))


def _largest(pair: Sequence[dict[str, Array]]) -> tuple[float, float, float]:
    """Position in m, in `map` or on Earth; attitude in degrees; sigmas as a share."""
    ours, theirs = pair
    on_earth = (to_ecef(r["latitude_deg"], r["longitude_deg"], r["altitude_m"]) for r in pair)
    in_map = _apart(ours["position_ned_m"], theirs["position_ned_m"])
    position_m = max(np.linalg.norm(apart, axis=1).max() for apart in (in_map, _apart(*on_earth)))
    # As one rotation: with the nose up, roll and heading alone can differ by any amount.
    own, true = (Rotation.from_euler("xyz", r["roll_pitch_heading_deg"], True) for r in pair)
    share = max(
        (_apart(ours[name], theirs[name]) / np.fmax(theirs[name], np.finfo(float).tiny)).max()
        for name in theirs
        if name.startswith("sigma_")
    )
    return position_m, np.degrees((own * true.inv()).magnitude().max()), share


def _counts(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> str:
    differences = [
        f"{aid} {kind} {own} against {true}"
        for aid in sorted({*ours, *theirs})
        for kind in ours.get(aid) or theirs[aid]
        for own, true in [[counts.get(aid, {}).get(kind, 0) for counts in (ours, theirs)]]
        if own != true
    ]
    return f"COUNTS DIFFER: {', '.join(differences)}" if differences else "counts agree"


def _verdict(ours: dict[str, Any], theirs: dict[str, Any]) -> str:
    own, true = ours["rows"], theirs["rows"]
    words = [_counts(ours["counts"], theirs["counts"])]
    if ours["state"] != theirs["state"]:
        words.append(f"ENDS {ours['state']} against {theirs['state']}")
    if not np.array_equal(own["stamp_ns"], true["stamp_ns"]):
        sizes = f"{len(own['stamp_ns'])} rows against {len(true['stamp_ns'])}"
        return "; ".join([f"STAMPS DIFFER: {sizes}", *words])
    if not len(true["stamp_ns"]):
        return "; ".join(["no solution in either", *words])
    words += [
        f"{name} DIFFERS in {count} rows"
        for name in _FLAGS
        if (count := np.count_nonzero(own[name] != true[name]))
    ]
    return "".join(f"{size:<10.1e}" for size in _largest([own, true])) + "; ".join(words)


def compare(cases: Iterable[Case]) -> None:
    print(f"The largest differences from {RELEASE}. The sigmas' is a share of its own.")
    print(f"{'':<44}{'m':<10}{'deg':<10}sigmas", flush=True)
    with both() as (versions, scratch):
        for name, parameters, measurements in cases:
            job = write_job(scratch / "job", parameters, measurements)
            verdict = _verdict(*(version.run("results", job) for version in versions))
            print(f"{name:<44}{verdict}", flush=True)


def main() -> None:
    compare(itertools.chain(recordings() if reference.present() else (), faulty_drives()))
