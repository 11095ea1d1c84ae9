"""Has IMU messages sent to a node in another process, and counts what comes back."""

from __future__ import annotations

import multiprocessing
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rclpy

from benchmarks import sender
from ins_node.formats.messages.outputs import TOPICS
from ins_node.ros import qos
from ins_node.ros.message_types import message_class
from ins_node.ros.spin import new_executor, ros_node

INS_NODE = ("ins_node", "node", "--set=initial={latitude: 47, longitude: 8}")
_OUTPUTS = ("imu", "odometry", "tf")


@dataclass(frozen=True)
class Result:
    sent_hz: float
    lost: int  # on the worst of the three outputs
    cpu_us: float  # of the node, per message, all its threads together
    latency_ms: tuple[float, float]  # to odometry: the median and the 99th percentile


def cpu_s(process_id: int) -> float:
    """Of all its threads."""
    tasks = Path("/proc", str(process_id)).glob("task/*/schedstat")
    return sum(int(task.read_text().split()[0]) for task in tasks) * 1e-9


class Load:
    def __init__(self, node: Any, process_id: int, orders: Any) -> None:
        self.process, self._orders = Path("/proc", str(process_id)), orders
        self._process_id = process_id
        self._heard: dict[str, list[tuple[bytes, float]]] = {key: [] for key in _OUTPUTS}
        for key, heard in self._heard.items():
            node.create_subscription(
                message_class(TOPICS[key].message_type),
                TOPICS[key].name.lstrip("/"),
                lambda data, heard=heard: heard.append((data[4:12], time.monotonic())),
                qos.sensor(qos.IMU_DEPTH, reliable=True),
                raw=True,
            )
        self._executor = new_executor("auto")
        self._executor.add_node(node)

    def _spin(self) -> None:
        self._executor.spin_until_future_complete(rclpy.Future(), timeout_sec=0.01)

    def send(self, count: int, stamp_hz: float, wall_hz: float) -> Result:
        for heard in self._heard.values():
            heard.clear()
        before_s = cpu_s(self._process_id)
        self._orders.send((count, stamp_hz, wall_hz))
        while not self._orders.poll():
            self._spin()
        sent_at, deadline = self._orders.recv(), time.monotonic() + 4.0
        while (lost := count - min(map(len, self._heard.values()))) and time.monotonic() < deadline:
            self._spin()
        delays_s = [
            at - sent_at[stamp] for stamp, at in self._heard["odometry"] if stamp in sent_at
        ]
        median, tail = np.percentile(delays_s or [np.nan], [50, 99]) * 1e3
        sent_hz = (count - 1) / (max(sent_at.values()) - min(sent_at.values()))
        cpu_us = (cpu_s(self._process_id) - before_s) / count * 1e6
        return Result(sent_hz, lost, cpu_us, (median, tail))


@contextmanager
def loaded(*commands: Sequence[str], stamp_hz: float) -> Iterator[list[Load]]:
    """Starts `python -m` on each, in a namespace of its own, and gets it through its alignment."""
    with ros_node("load", []), ExitStack() as stack:
        yield [
            stack.enter_context(_started(words, f"/load{i}", stamp_hz))
            for i, words in enumerate(commands)
        ]


@contextmanager
def _started(words: Sequence[str], namespace: str, stamp_hz: float) -> Iterator[Load]:
    ros_args = ["--ros-args", "-r", f"__ns:={namespace}", "-r", "/tf:=tf"]
    command = [sys.executable, "-m", *words, *ros_args]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    orders, their_end = multiprocessing.Pipe()
    driver = multiprocessing.get_context("spawn").Process(
        target=sender.serve, args=[their_end, ros_args]
    )
    driver.start()
    their_end.close()
    try:
        load = Load(rclpy.create_node("load", namespace=namespace), process.pid, orders)
        load.send(round(4 * stamp_hz), stamp_hz, min(max(stamp_hz, 1000), 2000))
        yield load
        orders.send(None)
        driver.join(10)
    finally:
        driver.kill()
        process.terminate()
        process.wait()
