"""Time and memory of this checkout against the release, in CPU time and taken in turns."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.versions import RELEASE, Version, both, children_cpu_s, write_job
from ins_node.inertial.sensor import GRADES
from ins_node.measurements import ImuBlock
from ins_node.offline.simulator import Simulator, simulate

_BLOCK = 2000  # samples, as a replay takes them
_REST_S = 10.0  # ample for the alignment
_ENGINE_HZ, _LONG_BLOCK_HZ = 100, 200


def _print_ratio(label: str, ours: float, theirs: float, unit: str) -> None:
    print(f"{label}: {ours / theirs:.2f} ({ours:.3g} {unit} against {theirs:.3g})", flush=True)


def _first_compilation(versions: Sequence[Version], scratch: Path, rounds: int) -> None:
    """Leaves each version with a full cache."""
    best_s = [np.inf] * len(versions)
    for turn in range(rounds):
        for i, version in enumerate(versions):
            version.cache = scratch / f"cache_{version.name}_{turn}"
            began = children_cpu_s()
            version.python("-m", "ins_node", "compile", "--quiet")
            best_s[i] = min(best_s[i], children_cpu_s() - began)
    _print_ratio("First compilation", best_s[0], best_s[1], "s")


def _best(runs: Sequence[tuple[Version, Path]], rounds: int, plain: bool) -> list[dict[str, float]]:
    turns = [[version.run("cost", job, plain) for version, job in runs] for _ in range(rounds)]
    return [{key: min(one[key] for one in costs) for key in costs[0]} for costs in zip(*turns)]


def _engine(
    versions: Sequence[Version], scratch: Path, duration_s: float, rounds: int, plain: bool
) -> None:
    simulator = Simulator(
        "drive", GRADES["consumer"], duration_s=duration_s, rest_s=_REST_S, rate_hz=_ENGINE_HZ
    )
    chunks = list(simulator.chunks(_BLOCK))
    aided = [one for chunk in chunks for one in (*chunk.fixes, *chunk.speeds, chunk.imu)]
    for label, parameters, measurements in (
        ("with fixes and wheels", {"vehicle": "wheeled"}, aided),
        ("an IMU alone", {}, [chunk.imu for chunk in chunks]),
    ):
        job = write_job(scratch / "engine", parameters, measurements)
        costs = _best([(version, job) for version in versions], rounds, plain)
        ours, theirs = (cost["cpu_s"] / simulator.sample_count * 1e6 for cost in costs)
        _print_ratio(f"Engine, {'plain' if plain else 'compiled'}, {label}", ours, theirs, "us")


def _long_block(versions: Sequence[Version], scratch: Path, duration_s: float, rounds: int) -> None:
    imu = simulate(
        "drive", GRADES["consumer"], duration_s=duration_s, rest_s=_REST_S, rate_hz=_LONG_BLOCK_HZ
    ).imu
    parts = (slice(at, at + _BLOCK) for at in range(0, len(imu.stamp_ns), _BLOCK))
    blocks = [ImuBlock(imu.stamp_ns[p], imu.gyro[p], imu.accel[p], imu.frame_id) for p in parts]
    jobs = write_job(scratch / "whole", {}, [imu]), write_job(scratch / "blocks", {}, blocks)
    costs = _best([(version, job) for version in versions for job in jobs], rounds, plain=False)
    print(f"{duration_s:g} s at {_LONG_BLOCK_HZ} Hz in one block, against blocks of {_BLOCK}:")
    for version, whole, cut in zip(versions, costs[::2], costs[1::2]):
        print(
            f"  {version.name}: {whole['cpu_s']:.2f} s against {cut['cpu_s']:.2f} "
            f"({whole['cpu_s'] / cut['cpu_s']:.2f}); beyond the result, "
            f"{whole['beyond_mb']:.0f} MB against {cut['beyond_mb']:.0f}"
        )


def main(
    rounds: int = 5,
    slow_rounds: int = 3,  # of the compilation and the long block
    compiled_s: float = 1200.0,
    plain_s: float = 90.0,
    long_block_s: float = 3600.0,
) -> None:
    print(f"This checkout over {RELEASE}: below 1 is faster.", flush=True)
    with both() as (versions, scratch):
        _first_compilation(versions, scratch, slow_rounds)
        _engine(versions, scratch, compiled_s, rounds, plain=False)
        _engine(versions, scratch, plain_s, rounds, plain=True)
        _long_block(versions, scratch, long_block_s, slow_rounds)
