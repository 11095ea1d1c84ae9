"""The peak memory of replays of ten hours at 200 Hz. Ten minutes, and several GB in TMPDIR."""

from __future__ import annotations

import shutil
import tempfile
from pathlib import Path

from benchmarks.file_to_file import drive, replay_cost
from benchmarks.versions import checkout


def main(duration_s: float = 36_000.0) -> None:
    version = checkout()
    version.ins("compile", "--quiet")
    with tempfile.TemporaryDirectory() as name:
        folder, out = Path(name, "drive"), Path(name, "out")
        for form in ("csv", "mcap"):
            words = drive(version, folder, form, duration_s)
            for extra in (["--no-report"], ["--export=parquet"], ["--smooth", "--export=parquet"]):
                cost = replay_cost(version, [*words, *extra], out)
                print(f"From {form}, {' '.join(extra)}: {cost}", flush=True)
            shutil.rmtree(folder)
