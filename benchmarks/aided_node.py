"""The node at 200 Hz with fixes, wheels and odometry, beside a bare relay of the same topics."""

from __future__ import annotations

import numpy as np

from benchmarks.live_drive import FROZEN_S, INS_NODE, JUMP_S, messages, play

_DURATION_S, _IMU_HZ = 45, 200
_PARTS_S = {
    "The whole drive": (0, _DURATION_S),
    "The search for the heading": (4, 11),
    "Sound driving": (13, JUMP_S[0]),
    "Fixes that have jumped": JUMP_S,
    "The fit": (FROZEN_S[1] + 3, _DURATION_S - 2),
}


def main() -> None:
    drive = messages(_DURATION_S, _IMU_HZ, faults=True)
    bare, ins = play(drive, ("benchmarks.bare_node", "--aids"), INS_NODE)
    for part, (first, last) in _PARTS_S.items():
        bare_s, ins_s = (each.cpu_s[last] - each.cpu_s[first] for each in (bare, ins))
        print(f"{part}: {ins_s / (last - first):.1%} of a core, {ins_s / bare_s:.2f} of the bare.")
    for name, subject in (("bare", bare), ("ins_node", ins)):
        median_ms, worst_ms = np.percentile(subject.latencies_s, [50, 100]) * 1e3
        print(
            f"{name}: {len(subject.latencies_s)} poses, "
            f"with a longest gap of {subject.gaps_s.max() * 1e3:.0f} ms at "
            f"{subject.longest_gap_at_s:.1f} s, and a latency of "
            f"{median_ms:.1f} ms median and {worst_ms:.0f} ms at worst."
        )
    statuses = ins.statuses
    for key in ("heading_mode", "position_mode", "gnss_position.standing"):
        seen = dict.fromkeys(each[key] for each in statuses if key in each)
        print(f"{key} was {', '.join(seen)}.")
