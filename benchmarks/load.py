"""Sends IMU messages to a node in another process, and counts what comes back. Loopback only."""

from __future__ import annotations

import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from rclpy.qos import QoSProfile

from benchmarks.memory import resident_mb
from ins_node.intake.messages import IMU_TOPIC, IMU_TYPE
from ins_node.ros.message_types import message_class
from ins_node.ros.spin import new_executor, ros_node
from ins_node.wire import cdr, payloads
from ins_node.wire.outputs import TOPICS

INS_NODE = ("ins_node", "node", "--set=initial={latitude: 47, longitude: 8}")
_OUTPUTS = ("imu", "odometry", "tf")
_DEEP = QoSProfile(depth=4096)


@dataclass(frozen=True)
class Result:
    sent_hz: float
    lost: int  # on the worst of the three outputs
    cpu_us: float  # of the node, per message, all its threads together
    latency_ms: tuple[float, float]  # to odometry: the median and the 99th percentile


class Load:
    def __init__(self, node: Any, process_id: int) -> None:
        self._process = Path("/proc", str(process_id))
        self._publisher = node.create_publisher(message_class(IMU_TYPE), IMU_TOPIC, _DEEP)
        self._counts = dict.fromkeys(_OUTPUTS, 0)
        self._sent_at: dict[bytes, float] = {}
        self._latencies_s: list[float] = []
        for key in _OUTPUTS:
            kind = message_class(TOPICS[key].message_type)
            node.create_subscription(kind, TOPICS[key].name, self._counter(key), _DEEP, raw=True)
        self._executor = new_executor("auto")
        self._executor.add_node(node)
        doubles = np.zeros((1000, payloads.IMU_DOUBLES))
        noise = np.random.default_rng(0).normal(size=(1000, 6))
        noise -= noise.mean(axis=0)
        doubles[:, 13:16], doubles[:, 25:28] = (
            1e-3 * noise[:, :3],
            [0, 0, 9.8] + 0.02 * noise[:, 3:],
        )
        self._readings = [row.tobytes() for row in doubles]
        self._layout, self._stamp_ns = cdr.Stamped("imu"), 10**18
        deadline = time.monotonic() + 60
        while not self._publisher.get_subscription_count():
            if time.monotonic() > deadline:
                raise TimeoutError("the node did not start")
            time.sleep(0.05)
        self._spin(1.0)

    def _counter(self, key: str) -> Any:
        def count(data: bytes) -> None:
            self._counts[key] += 1
            if key == "odometry" and (sent_at := self._sent_at.pop(data[4:12], None)):
                self._latencies_s.append(time.perf_counter() - sent_at)

        return count

    def _spin(self, seconds: float) -> None:
        self._executor.spin_until_future_complete(rclpy.Future(), timeout_sec=seconds)

    def _cpu_s(self) -> float:
        tasks = self._process.glob("task/*/schedstat")
        return sum(int(task.read_text().split()[0]) for task in tasks) * 1e-9

    def resident_mb(self) -> float:
        return resident_mb(self._process)

    def _pace(self, count: int, stamp_hz: float, wall_hz: float, lead: int | None) -> None:
        began = time.perf_counter()
        for i in range(count):
            if (wait_s := began + i / wall_hz - time.perf_counter()) > 0:
                time.sleep(wait_s)
            if lead and i - min(self._counts.values()) > lead:
                time.sleep(0.02)
            self._stamp_ns += round(1e9 / stamp_hz)
            stamp = cdr.stamp(self._stamp_ns)
            self._sent_at[stamp] = self._sent_last = time.perf_counter()
            self._publisher.publish(self._layout.pack(stamp, self._readings[i % 1000]))

    def send(self, count: int, stamp_hz: float, wall_hz: float, lead: int | None = None) -> Result:
        """With a `lead`, it pauses whenever it is that many messages ahead of the answers."""
        self._counts.update(dict.fromkeys(_OUTPUTS, 0))
        self._sent_at.clear()
        self._latencies_s.clear()
        cpu_s, began = self._cpu_s(), time.perf_counter()
        sender = threading.Thread(target=self._pace, args=(count, stamp_hz, wall_hz, lead))
        sender.start()
        while sender.is_alive():
            self._spin(0.05)
        sent_hz, heard = count / (self._sent_last - began), -1
        while heard < (heard := sum(self._counts.values())):
            self._spin(0.5)
        median, tail = np.percentile(self._latencies_s or [np.nan], [50, 99]) * 1e3
        lost = count - min(self._counts.values())
        return Result(sent_hz, lost, (self._cpu_s() - cpu_s) / count * 1e6, (median, tail))


@contextmanager
def loaded(*module_and_words: str, stamp_hz: float) -> Iterator[Load]:
    """Starts `python -m` on the words, and gets it through its alignment."""
    command = [sys.executable, "-m", *module_and_words]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        with ros_node("load", []) as node:
            load = Load(node, process.pid)
            load.send(round(4 * stamp_hz), stamp_hz, min(max(stamp_hz, 1000), 2000))
            yield load
    finally:
        process.terminate()
        process.wait()
