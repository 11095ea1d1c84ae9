"""Ten hours of data at 100 Hz, through the replay and through the node. About ten minutes."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.load import INS_NODE, loaded
from benchmarks.memory import resident_mb

# The child reads its own peak: the one that wait4 gives starts at the parent's size.
_INS_THEN_PEAK = """
import sys
from ins_node.cli import main
status = main(sys.argv[1:])
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
sys.exit(status)
"""


def _ins(*words: str | Path) -> tuple[float, float]:
    """Seconds, and peak megabytes."""
    began = time.perf_counter()
    command = [sys.executable, "-c", _INS_THEN_PEAK, *map(str, words)]
    output = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    return time.perf_counter() - began, int(output.split()[-1]) * 1024 / 1e6


def main() -> None:
    results = []
    for hours in (1, 10):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            _ins(
                "simulate",
                "drive",
                "--grade=consumer",
                f"--duration={hours * 3600}",
                "--out",
                folder,
            )
            inputs = folder / "imu.csv", "--gnss", folder / "gnss.csv"
            results.append(_ins("replay", *inputs, "--out", folder / "out"))
        print(f"Replay of {hours} h: {results[-1][0]:.1f} s, {results[-1][1]:.0f} MB", flush=True)
    (short_s, short_mb), (long_s, long_mb) = results
    print(f"Ratios: time {long_s / short_s:.1f}, peak memory {long_mb / short_mb:.2f}", flush=True)

    with loaded(INS_NODE, stamp_hz=100) as (load,):
        # In bursts that every queue can hold; sixty of them are ten minutes of data.
        lost = sum(load.send(1000, 100, 1e6).lost for _ in range(60))
        early_mb = resident_mb(load.process)
        lost += sum(load.send(1000, 100, 1e6).lost for _ in range(59 * 60))
        late_mb = resident_mb(load.process)
    print(f"Node: {early_mb:.1f} MB after 10 min, {late_mb:.1f} MB after 10 h; lost {lost}")
