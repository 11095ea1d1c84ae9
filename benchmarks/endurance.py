"""Ten hours of data at 100 Hz through the node. About ten minutes."""

from __future__ import annotations

from benchmarks.load import INS_NODE, loaded
from benchmarks.memory import resident_mb


def main() -> None:
    with loaded(INS_NODE, stamp_hz=100) as (load,):
        # In bursts that every queue can hold; sixty of them are ten minutes of data.
        lost = sum(load.send(1000, 100, 1e6).lost for _ in range(60))
        early_mb = resident_mb(load.process)
        lost += sum(load.send(1000, 100, 1e6).lost for _ in range(59 * 60))
        late_mb = resident_mb(load.process)
    print(f"Node: {early_mb:.1f} MB after 10 min, {late_mb:.1f} MB after 10 h; lost {lost}")
