"""The node at kilohertz rates, and its CPU beside an ordinary rclpy node's."""

from __future__ import annotations

from benchmarks.load import INS_NODE, Result, loaded

_HELD_LATENCY_MS = 100.0  # beyond this a queue is growing


def _describe(result: Result) -> str:
    median, tail = result.latency_ms
    return (
        f"sent {result.sent_hz:.0f} Hz, lost {result.lost}, CPU {result.cpu_us:.0f} us each, "
        f"latency {median:.2f} ms median and {tail:.2f} ms at 99 %"
    )


def main() -> None:
    fallback = (*INS_NODE, "--set=executor=standard")
    for rate_hz in (200, 1000, 2000):
        results = {}
        for name, words in (
            ("ordinary", ("benchmarks.ordinary_node",)),
            ("bare", ("benchmarks.bare_node",)),
            ("ins_node", INS_NODE),
            ("ins_node on the standard executor", fallback),
        ):
            with loaded(*words, stamp_hz=rate_hz) as load:
                results[name] = load.send(6 * rate_hz, rate_hz, rate_hz)
            share = results[name].cpu_us / results["ordinary"].cpu_us
            print(
                f"{name}: {_describe(results[name])}; {share:.2f} of the ordinary CPU", flush=True
            )
    for rate_hz, seconds in ((2000, 60), *((hz, 10) for hz in range(4000, 20001, 2000))):
        with loaded(*INS_NODE, stamp_hz=rate_hz) as load:
            result = load.send(seconds * rate_hz, rate_hz, rate_hz)
        print(f"{rate_hz} Hz for {seconds} s: {_describe(result)}", flush=True)
        if (
            result.lost
            or result.latency_ms[1] > _HELD_LATENCY_MS
            or result.sent_hz < 0.99 * rate_hz
        ):
            break
