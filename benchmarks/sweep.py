"""Runs seeded random drives with random faults, and prints the share that are misleading.

    python -m benchmarks sweep              the seeds 0 to 499
    python -m benchmarks.sweep 500-999      others
    python -m benchmarks.sweep 17           one drive, with its errors and warnings
    python -m benchmarks.sweep --fault lift those of one fault

A drive is misleading if any of its errors is, by the rule of ../shared/trials.py.
"""

from __future__ import annotations

import argparse
import multiprocessing
import re
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from benchmarks import reference, sweep_drives
from benchmarks.sweep_drives import VEHICLES, Drive
from benchmarks.sweep_faults import FAULTS
from ins_node import Config, Navigator
from ins_node._types import Array
from ins_node.navigator.output.solution import join
from ins_node.replay.summary import summarize

DRIVES = 500
_SOUND_SHARE = 0.2  # of the drives: enough to show a false alarm in one of a hundred
_PROCESSES = 2
_EVERY = 10  # rows: as trials.py thins them


@dataclass(frozen=True)
class Run:
    drive: Drive
    navigator: Navigator
    rows: Array
    warnings: list[str]  # as in summary.json
    times_s: Array
    errors: dict[str, tuple[Array, Array]]  # by quantity: sizes and sigmas at those times

    def misleading(self) -> dict[str, float]:
        """The quantities that mislead, each with its share of the time."""
        trials = _trials()
        shares = {
            name: float(np.mean(~(size <= 4 * sigma + trials.SLACK[name])))
            for name, (size, sigma) in self.errors.items()
        }
        return {name: share for name, share in shares.items() if share > trials.MISLEADING_SHARE}


class _Verdict(NamedTuple):
    seed: int
    fault: str
    vehicle: str
    description: str
    misleading: dict[str, float]
    alarm: str  # the first warning with a fault word
    refused: bool


def _trials() -> Any:
    reference.load("world")
    return reference.load("trials")


def plan(seed: int) -> Drive:
    """The drive before its fault has struck."""
    rng = np.random.default_rng([seed, 1])  # not the stream of the world's own noise
    name = "none" if rng.random() < _SOUND_SHARE else str(rng.choice(list(FAULTS)))
    fault = FAULTS.get(name)
    vehicle = str(rng.choice(fault.vehicles if fault else list(VEHICLES)))
    drive = sweep_drives.plan(seed, vehicle, fault.needs if fault else set(), rng)
    drive.fault = name
    return drive


def run(seed: int, settings: dict[str, Any] | None = None) -> Run:
    """Builds and runs one drive. `settings` go over its own parameters."""
    drive = plan(seed)
    if drive.fault in FAULTS:
        FAULTS[drive.fault].apply(drive)
    given = sweep_drives.measurements(drive.make_world())
    navigator = Navigator(Config.from_parameters(drive.settings | (settings or {})))
    blocks = [navigator.add(each, arrival_ns=arrival_ns) for each, arrival_ns in given]
    rows = join([*filter(len, blocks), navigator.flush()])
    if not len(rows):
        warnings = [notice.message for notice in navigator.notices.values()]
        return Run(drive, navigator, rows, warnings, np.zeros(0), {})
    recording: Any = SimpleNamespace(warnings=[], paths=[], topics={}, formats=lambda _: [])
    warnings = summarize(navigator, recording, rows[-1])["warnings"]
    times_s, errors = _trials().errors(drive.world, columns(rows[::-_EVERY][::-1]))
    return Run(drive, navigator, rows, warnings, times_s, errors)


def columns(rows: Array) -> dict[str, Array]:
    """As trajectory.csv has them."""
    table = {"time": rows["stamp_ns"] / 1e9, "altitude": rows["altitude_m"]}
    table |= {name: rows[f"{name}_deg"] for name in ("latitude", "longitude")}
    for field, names in (
        ("position_ned_m", ("north", "east", "down")),
        ("roll_pitch_heading_deg", ("roll", "pitch", "heading")),
    ):
        table |= zip(names, rows[field].T)
        table |= zip((f"sigma_{name}" for name in names), rows[f"sigma_{field}"].T)
    return table


def _judge(seed: int) -> _Verdict:
    done = run(seed)
    alarms = (each for each in done.warnings if re.search(_trials().FAULT_WORDS, each, re.I))
    drive, alarm, refused = done.drive, next(alarms, ""), not len(done.rows)
    return _Verdict(seed, drive.fault, drive.vehicle, str(drive), done.misleading(), alarm, refused)


def _share(verdicts: Sequence[_Verdict]) -> str:
    count = sum(bool(verdict.misleading) for verdict in verdicts)
    return f"{count} of {len(verdicts)} ({count / len(verdicts):.1%})"


def sweep(seeds: Sequence[int], processes: int = _PROCESSES) -> None:
    verdicts = [_judge(seeds[0])]  # the workers inherit what this compiles
    started = time.perf_counter()
    with multiprocessing.get_context("fork").Pool(processes) as pool:
        verdicts += pool.map(_judge, seeds[1:], chunksize=4)
    elapsed_s = time.perf_counter() - started
    for verdict in sorted(verdicts, key=lambda verdict: verdict.fault):
        if verdict.misleading:
            shares = ", ".join(f"{name} {share:.0%}" for name, share in verdict.misleading.items())
            print(f"seed {verdict.seed}: {verdict.description}: misleading {shares}")
    for kind in ("fault", "vehicle"):
        groups = defaultdict(list)
        for verdict in verdicts:
            groups[getattr(verdict, kind)].append(verdict)
        print(f"\nMisleading, by {kind}:")
        for name, group in sorted(groups.items()):
            print(f"  {name:28} {_share(group)}")
    sound = [verdict for verdict in verdicts if verdict.fault == "none"]
    alarmed = [verdict for verdict in sound if verdict.alarm]
    print(f"\nSound drives that drew a fault word: {len(alarmed)} of {len(sound)}")
    for verdict in alarmed:
        print(f"  seed {verdict.seed}: {verdict.description}: {verdict.alarm:.120}")
    print(f"Drives with no solution: {[each.seed for each in verdicts if each.refused] or 'none'}")
    print(f"Misleading: {_share(verdicts)}, in {elapsed_s:.0f} s")


def show(seed: int) -> None:
    done = run(seed)
    print(done.drive, done.drive.settings, *done.warnings, sep="\n")
    print("Errors and sigmas, in m and deg:\n time", *(f"{name:>19}" for name in done.errors))
    for at in range(0, len(done.times_s), 5 * sweep_drives.RATE_HZ // _EVERY):
        cells = (f"{size[at]:9.3f} {sigma[at]:9.3f}" for size, sigma in done.errors.values())
        print(f"{done.times_s[at]:5.0f}", *cells)
    print("Misleading:", done.misleading() or "nothing")


def main() -> None:
    if reference.present():
        sweep(range(DRIVES))


def _from_command_line() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("seeds", nargs="?", default=f"0-{DRIVES - 1}", help="SEED or FIRST-LAST")
    parser.add_argument("--fault", nargs="+", choices=["none", *FAULTS], metavar="NAME")
    parser.add_argument("--processes", type=int, default=_PROCESSES)
    arguments = parser.parse_args()
    first, _, last = arguments.seeds.partition("-")
    if not last:
        return show(int(first))
    seeds = range(int(first), int(last) + 1)
    chosen = [seed for seed in seeds if not arguments.fault or plan(seed).fault in arguments.fault]
    if not chosen:
        parser.error("none of these seeds has such a fault")
    sweep(chosen, arguments.processes)


if __name__ == "__main__" and reference.present():
    _from_command_line()
