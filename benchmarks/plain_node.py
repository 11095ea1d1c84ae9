"""Whether the node keeps up as plain Python on one core: 400 Hz, with late fixes and wheels."""

from __future__ import annotations

import os
import struct
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import rclpy

from benchmarks.load import cpu_s
from ins_node.formats.messages.outputs import TOPICS
from ins_node.inertial.sensor import GRADES
from ins_node.measurements import ImuBlock, Measurement
from ins_node.ros import qos
from ins_node.ros.message_types import message_class
from ins_node.ros.player import Player
from ins_node.ros.spin import new_executor, ros_node
from ins_node.simulator import simulate

_CONFIG = Path(__file__).parent.parent / "config/nav2_gps.yaml"
_DURATION_S, _RATE_HZ = 90, 400
_FIX_DELAY_NS, _WHEEL_DELAY_NS = 100_000_000, 10_000_000  # each makes the filter go back


def _in_arrival_order() -> list[Measurement]:
    rates = {"rate_hz": _RATE_HZ, "gnss_rate_hz": 5, "wheel_rate_hz": 50}
    trip = simulate("drive", GRADES["consumer"], duration_s=_DURATION_S, rest_s=5, **rates)
    imu = trip.imu
    arrivals: list[tuple[int, Measurement]] = [
        (int(at), ImuBlock(imu.stamp_ns[i : i + 1], imu.gyro[i : i + 1], imu.accel[i : i + 1]))
        for i, at in enumerate(imu.stamp_ns)
    ]
    arrivals += [(fix.stamp_ns + _FIX_DELAY_NS, fix) for fix in trip.fixes]
    arrivals += [(speed.stamp_ns + _WHEEL_DELAY_NS, speed) for speed in trip.speeds]
    return [measurement for _, measurement in sorted(arrivals, key=lambda each: each[0])]


def main() -> None:
    measurements, sent_at, heard = _in_arrival_order(), {}, []
    process = subprocess.Popen(
        [sys.executable, "-m", "ins_node", "node", "--config", _CONFIG],
        env=os.environ | {"INS_NODE_NO_NUMBA": "1"},
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: os.sched_setaffinity(0, [max(os.sched_getaffinity(0))]),
    )
    try:
        with ros_node("robot", []) as node:
            for key in ("tf", "odometry_local", "odometry"):
                node.create_subscription(
                    message_class(TOPICS[key].message_type),
                    TOPICS[key].name,
                    lambda data, key=key: heard.append((key, data[4:12], time.monotonic())),
                    qos.sensor(qos.IMU_DEPTH, reliable=True),
                    raw=True,
                )
            player, executor, done = Player(node, 1.0, False), new_executor("auto"), rclpy.Future()
            executor.add_node(node)
            listener = threading.Thread(
                target=executor.spin_until_future_complete, args=[done, 3.0 * _DURATION_S]
            )
            player.wait_for_subscriber(60.0, lambda: process.poll() is None)
            listener.start()
            before_s = cpu_s(process.pid)
            for measurement in measurements:
                player.play([measurement])
                if isinstance(measurement, ImuBlock):
                    stamp = struct.pack("<II", *divmod(int(measurement.stamp_ns[0]), 10**9))
                    sent_at[stamp] = time.monotonic()
            time.sleep(2.0)
            used_s = cpu_s(process.pid) - before_s
            done.set_result(None)
            listener.join()
    finally:
        process.terminate()
        process.wait()
    late_s = np.array([at - sent_at[stamp] for key, stamp, at in heard if key == "odometry"])
    behind_s = np.sum(late_s > 0.2) / _RATE_HZ
    print(
        f"{used_s / _DURATION_S:.0%} of a core. {len(late_s)} poses from {len(sent_at)} samples, "
        f"of which {3 * _RATE_HZ} are the alignment's. "
        f"Latency: median {np.median(late_s) * 1e3:.0f} "
        f"ms, worst {late_s.max():.2f} s, and over 0.2 s for {behind_s:.0f} s."
    )
