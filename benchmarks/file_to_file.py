"""Whole replays of one hour at 200 Hz, against the release and taken in turns. Four minutes."""

from __future__ import annotations

import shutil
from pathlib import Path

from benchmarks.versions import RELEASE, Cost, Version, both

_TARGETS = {"csv": 3.5, "mcap": 2.0}  # times as fast as the release
_EXTRAS: tuple[list[str], ...] = (
    ["--no-report", "--rate=10"],
    ["--no-report", "--export=parquet"],
    [],
)


def drive(version: Version, folder: Path, form: str, duration_s: float) -> list[str | Path]:
    """Simulates a car with fixes at 1 Hz. Returns the words that replay it."""
    settings = "--grade=consumer", "--rate=200", "--wheel-rate=0", f"--duration={duration_s}"
    version.ins("simulate", "drive", *settings, f"--format={form}", "--out", folder)
    (folder / "truth.csv").unlink()
    inputs = (
        [folder / "bag"] if form == "mcap" else [folder / "imu.csv", f"--gnss={folder}/gnss.csv"]
    )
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
        for form, target in _TARGETS.items():
            words[form] = drive(versions[0], scratch / form, form, duration_s)
            turns = [
                [replay_cost(version, [*words[form], "--no-report"], out) for version in versions]
                for _ in range(rounds)
            ]
            ours, theirs = (best(list(costs)) for costs in zip(*turns))
            print(f"From {form}: {ours}\n  {RELEASE}: {theirs}")
            print(
                f"  {theirs.wall_s / ours.wall_s:.1f} times as fast, and "
                f"{theirs.cpu_s / ours.cpu_s:.1f} by CPU time; the target is {target}",
                flush=True,
            )
        for extra in _EXTRAS:
            costs = [replay_cost(versions[0], [*words["csv"], *extra], out) for _ in range(2)]
            print(f"From csv, {' '.join(extra) or 'with the report'}: {best(costs)}", flush=True)
