"""The IMU driver of the load benchmarks, in a process of its own."""

from __future__ import annotations

import time
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from ins_node.formats.messages import cdr, imu
from ins_node.intake.messages import IMU_TOPIC, IMU_TYPE
from ins_node.ros import qos
from ins_node.ros.message_types import message_class
from ins_node.ros.spin import ros_node

_PATIENCE_S = 60.0


def serve(orders: Connection[Any, Any], ros_args: list[str]) -> None:
    """Takes (count, rate by stamps, rate by the wall) until None, and answers with send times."""
    noise = np.random.default_rng(0).normal(size=(1000, 6))
    noise -= noise.mean(axis=0)
    doubles = imu.pack_doubles(1e-3 * noise[:, :3], 0.02 * noise[:, 3:] + (0.0, 0.0, 9.8))
    readings, layout, stamp_ns = [row.tobytes() for row in doubles], cdr.Stamped("imu"), 10**18
    with ros_node("sender", ros_args) as node:
        profile = qos.sensor(qos.IMU_DEPTH, reliable=True)
        publisher = node.create_publisher(message_class(IMU_TYPE), IMU_TOPIC, profile)
        deadline = time.monotonic() + _PATIENCE_S
        while not publisher.get_subscription_count() and time.monotonic() < deadline:
            time.sleep(0.05)
        time.sleep(1.0)
        for count, stamp_hz, wall_hz in iter(orders.recv, None):
            began, sent_at = time.monotonic(), {}
            for i in range(count):
                if (wait_s := began + i / wall_hz - time.monotonic()) > 0:
                    time.sleep(wait_s)
                stamp_ns += round(1e9 / stamp_hz)
                stamp = cdr.stamp(stamp_ns)
                sent_at[stamp] = time.monotonic()
                publisher.publish(layout.pack(stamp, readings[i % 1000]))
            orders.send(sent_at)
