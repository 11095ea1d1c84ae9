"""The node at kilohertz rates, and its CPU beside an ordinary rclpy node's."""

from __future__ import annotations

import numpy as np

from benchmarks.load import INS_NODE, Result, loaded

_HELD_LATENCY_MS = 100.0  # beyond this a queue is growing
_ROUNDS, _TURN_S = 80, 0.25
_NODES = {
    "ordinary": ("benchmarks.ordinary_node",),
    "bare": ("benchmarks.bare_node",),
    "ins_node": INS_NODE,
    "ins_node on the standard executor": (*INS_NODE, "--set=executor=standard"),
}


def _describe(result: Result) -> str:
    median, tail = result.latency_ms
    return (
        f"sent {result.sent_hz:.0f} Hz, lost {result.lost}, CPU {result.cpu_us:.0f} us each, "
        f"latency {median:.2f} ms median and {tail:.2f} ms at 99 %"
    )


def compare_cpu(rate_hz: int) -> None:
    """In short turns, since the machine's speed changes from one moment to the next."""
    count = round(rate_hz * _TURN_S)
    with loaded(*_NODES.values(), stamp_hz=rate_hz) as loads:
        rounds = [[load.send(count, rate_hz, rate_hz) for load in loads] for _ in range(_ROUNDS)]
    cpu_us = np.array([[result.cpu_us for result in results] for results in rounds])
    for i, name in enumerate(_NODES):
        low, high = np.percentile(cpu_us[:, i] / cpu_us[:, 0], [25, 75])
        print(
            f"{rate_hz} Hz, {name}: {cpu_us[:, i].mean():.0f} us each, "
            f"{cpu_us[:, i].sum() / cpu_us[:, 0].sum():.2f} of the ordinary CPU (quartiles of the "
            f"rounds {low:.2f}, {high:.2f}), lost {sum(results[i].lost for results in rounds)}",
            flush=True,
        )


def main() -> None:
    for rate_hz in (100, 200, 1000, 2000):
        compare_cpu(rate_hz)
    for rate_hz, seconds in ((2000, 60), *((hz, 10) for hz in range(4000, 20001, 2000))):
        with loaded(INS_NODE, stamp_hz=rate_hz) as (load,):
            result = load.send(seconds * rate_hz, rate_hz, rate_hz)
        print(f"{rate_hz} Hz for {seconds} s: {_describe(result)}", flush=True)
        if (
            result.lost
            or result.latency_ms[1] > _HELD_LATENCY_MS
            or result.sent_hz < 0.99 * rate_hz
        ):
            break
