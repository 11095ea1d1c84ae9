"""Whether the node keeps up at 200 Hz with an empty cache, on one core that it compiles on too."""

from __future__ import annotations

import tempfile

import numpy as np

from benchmarks.live_drive import INS_NODE, messages, play

_DURATION_S, _IMU_HZ = 45, 200
_SLOWER = (1, 4, 8)  # a drive that is played this many times as fast stands for a slower machine


def main() -> None:
    drive = messages(_DURATION_S, _IMU_HZ, faults=True)
    for slower in _SLOWER:
        with tempfile.TemporaryDirectory() as cache:
            (node,) = play(drive, INS_NODE, speed=slower, NUMBA_CACHE_DIR=cache)
        median_s, worst_s = np.percentile(node.latencies_s, [50, 100]) * slower
        status = node.statuses[-1]
        print(
            f"At 1/{slower} of this machine's speed: {len(node.gaps_s) + 1} poses, "
            f"{median_s:.2f} s behind in the median and {worst_s:.2f} s at worst. It read "
            f"{status['samples_read']} of {_DURATION_S * _IMU_HZ + 1} samples, and "
            f"{'said that it thinned them' if 'warning.thinning' in status else 'thinned none'}.",
            flush=True,
        )
