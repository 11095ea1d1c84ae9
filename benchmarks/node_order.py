"""Whether the node keeps its aids through a stall, and its outputs through a flood on one aid."""

from __future__ import annotations

import os
import signal
import struct
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message

from ins_node.aids import registry
from ins_node.formats.messages import cdr, imu
from ins_node.inertial.sensor import GRADES
from ins_node.intake.messages import IMU_TOPIC, IMU_TYPE
from ins_node.ros import qos
from ins_node.ros.message_types import message_class
from ins_node.ros.spin import new_executor, ros_node
from ins_node.simulator import simulate

_DURATION_S, _IMU_HZ, _STALL_AT_S = 24, 200, 10.0
_Message = tuple[int, str, bytes]  # when it is sent, the input's key, and its bytes


def _messages(gnss_hz: float, wheel_hz: float) -> list[_Message]:
    rates = {"rate_hz": _IMU_HZ, "gnss_rate_hz": 5, "wheel_rate_hz": 50}
    trip = simulate("drive", GRADES["consumer"], duration_s=_DURATION_S, rest_s=5, **rates)
    layout, doubles = cdr.Stamped("imu"), imu.pack_doubles(trip.imu.gyro, trip.imu.accel)
    messages = [
        (at_ns, "imu", layout.pack(cdr.stamp(at_ns), row.tobytes()))
        for at_ns, row in zip(trip.imu.stamp_ns.tolist(), doubles)
    ]
    for key, aids, own_hz, rate_hz in (
        ("gnss", trip.fixes, 5, gnss_hz),
        ("speed", trip.speeds, 50, wheel_hz),
    ):
        given = registry.inputs()[key]
        for aid in aids:
            data = serialize_message(given.to_message(message_class(given.message_type)(), aid))
            # As a driver does that repeats its last reading with a new stamp
            for i in range(round(rate_hz / own_hz)):
                at_ns = aid.stamp_ns + round(i * 1e9 / rate_hz)
                messages.append((at_ns + 1, key, data[:4] + cdr.stamp(at_ns) + data[12:]))
    return sorted(messages)


@contextmanager
def _node() -> Iterator[subprocess.Popen[bytes]]:
    command = [sys.executable, "-m", "ins_node", "node", "--set=vehicle=wheeled"]
    process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


def _run(messages: list[_Message], stall_s: float) -> tuple[dict[str, str], Any]:
    """The last diagnostics, and how long after its sample each pose came."""
    statuses: list[Any] = []
    sent_at: dict[int, float] = {}
    latency_s = []
    with _node() as process, ros_node("robot", []) as node:
        inputs = {key: (each.message_type, each.topic) for key, each in registry.inputs().items()}
        inputs["imu"] = IMU_TYPE, IMU_TOPIC
        publishers = {
            key: node.create_publisher(
                message_class(inputs[key][0]), inputs[key][1], qos.sensor(qos.IMU_DEPTH, True)
            )
            for key in ("gnss", "speed", "imu")
        }
        node.create_subscription(DiagnosticArray, "/diagnostics", statuses.append, qos.DIAGNOSTICS)

        def hear(data: bytes) -> None:
            seconds, nanoseconds = struct.unpack_from("<II", data, 4)
            latency_s.append(time.monotonic() - sent_at[seconds * 10**9 + nanoseconds])

        node.create_subscription(Odometry, "ins/odometry", hear, qos.OUTPUT, raw=True)
        executor, done = new_executor("auto"), rclpy.Future()
        executor.add_node(node)
        listener = threading.Thread(target=executor.spin_until_future_complete, args=[done, 200.0])
        listener.start()
        deadline = time.monotonic() + 60.0
        while not statuses and time.monotonic() < deadline:
            time.sleep(0.1)
        time.sleep(1.0)
        if stall_s:
            for at_s, number in ((0.0, signal.SIGSTOP), (stall_s, signal.SIGCONT)):
                threading.Timer(_STALL_AT_S + at_s, os.kill, [process.pid, number]).start()
        began_s = time.monotonic() - messages[0][0] * 1e-9
        for at_ns, key, data in messages:
            if (wait_s := began_s + at_ns * 1e-9 - time.monotonic()) > 0:
                time.sleep(wait_s)
            if key == "imu":
                sent_at[at_ns] = time.monotonic()
            publishers[key].publish(data)
        time.sleep(1.5)
        done.set_result(None)
        listener.join()
    return {each.key: each.value for each in statuses[-1].status[0].values}, np.array(latency_s)


def main() -> None:
    messages = _messages(5, 50)
    sent = sum(key != "imu" for _, key, _ in messages)
    for stall_s in (0.6, 2.0, 4.0):
        values, _ = _run(messages, stall_s)
        received, ignored = (
            int(values[f"gnss_position.{count}"]) + int(values[f"wheel_speed.{count}"])
            for count in ("received", "ignored")
        )
        print(
            f"Stopped for {stall_s:g} s: {sent} aids sent, {received} received, {ignored} ignored"
        )
    for name, gnss_hz, wheel_hz in (("none", 5, 50), ("wheels", 5, 2000), ("fixes", 2000, 50)):
        _, latency_s = _run(_messages(gnss_hz, wheel_hz), 0.0)
        median, tail, worst = np.percentile(latency_s, [50, 99, 100]) * 1e3
        print(
            f"At 2 kHz: {name}. {len(latency_s)} poses, with a latency of {median:.1f} ms median, "
            f"{tail:.0f} ms at 99 % and {worst:.0f} ms at worst",
            flush=True,
        )
