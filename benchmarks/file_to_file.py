"""Whole replays of one hour at 200 Hz, against the release and taken in turns. Five minutes."""

from __future__ import annotations

import shutil
from pathlib import Path

from benchmarks.versions import RELEASE, Cost, Version, both

# By the format and the wheels' rate: times as fast as the release
_TARGETS = {("csv", 0): 1.0, ("mcap", 0): 1.0, ("csv", 50): 1.8, ("mcap", 50): 1.8}
_EXTRAS: tuple[list[str], ...] = (
    ["--no-report", "--rate=10"],
    ["--no-report", "--export=parquet"],
    [],
)


def drive(
    version: Version, folder: Path, form: str, duration_s: float, wheel_hz: int = 0
) -> list[str | Path]:
    """Simulates a car with fixes at 1 Hz. Returns the words that replay it."""
    settings = (
        "--grade=consumer",
        "--rate=200",
        f"--wheel-rate={wheel_hz}",
        f"--duration={duration_s}",
    )
    version.ins("simulate", "drive", *settings, f"--format={form}", "--out", folder)
    (folder / "truth.csv").unlink()
    inputs: list[str | Path] = (
        [folder / "bag"] if form == "mcap" else [folder / "imu.csv", f"--gnss={folder}/gnss.csv"]
    )
    if wheel_hz and form == "csv":
        inputs.append(f"--speed={folder}/speed.csv")
    return ["replay", *inputs, "--config", folder / "params.yaml"]


def replay_cost(version: Version, words: list[str | Path], out: Path) -> Cost:
    cost = version.ins(*words, "--out", out)
    shutil.rmtree(out)
    return cost


def best(costs: list[Cost]) -> Cost:
    wall_s, cpu_s, peak_mb = zip(*costs)
    return Cost(min(wall_s), min(cpu_s), max(peak_mb))


def main(rounds: int = 4, duration_s: float = 3600.0) -> None:
    with both() as (versions, scratch):
        for version in versions:
            version.bytecode = scratch / "bytecode"
            version.ins("compile", "--quiet")
        out, words = scratch / "out", {}
        for (form, wheel_hz), target in _TARGETS.items():
            name = form + " with wheels" * bool(wheel_hz)
            words[name] = drive(versions[0], scratch / name, form, duration_s, wheel_hz)
            turns = [
                [replay_cost(version, [*words[name], "--no-report"], out) for version in versions]
                for _ in range(rounds)
            ]
            ours, theirs = (best(list(costs)) for costs in zip(*turns))
            print(f"From {name}: {ours}\n  {RELEASE}: {theirs}")
            print(
                f"  {theirs.wall_s / ours.wall_s:.1f} times as fast, and "
                f"{theirs.cpu_s / ours.cpu_s:.1f} by CPU time; the target is {target}",
                flush=True,
            )
        for extra in _EXTRAS:
            costs = [replay_cost(versions[0], [*words["csv"], *extra], out) for _ in range(2)]
            print(f"From csv, {' '.join(extra) or 'with the report'}: {best(costs)}", flush=True)
