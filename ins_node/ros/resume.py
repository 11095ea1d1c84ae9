"""For replay.launch.py: starts a paused `ros2 bag play` once the node listens to it.

python -m ins_node.ros.resume DELAY_S VIEWED_TOPIC IMU_TOPIC [AID_TOPIC]...
"""

from __future__ import annotations

import os
import signal
import sys
import time
from collections.abc import Sequence
from typing import Any

import rclpy
from rclpy.qos import QoSCompatibility, qos_check_compatible
from rclpy.signals import SignalHandlerOptions

_NODE, _PLAYER = "ins_node", "rosbag2_player"
_POLL_S = 0.1
_PATIENCE_S = 20.0  # for the aids and rviz, which may never come, once the IMU is listened to


def _is_heard(node: Any, topic: str) -> bool:
    return any(
        qos_check_compatible(out.qos_profile, into.qos_profile)[0] != QoSCompatibility.ERROR
        for out in node.get_publishers_info_by_topic(topic)
        for into in node.get_subscriptions_info_by_topic(topic)
        if into.node_name == _NODE and into.topic_type == out.topic_type
    )


def wait_for_listeners(node: Any, imu: str, aids: Sequence[str], viewed: str) -> list[str]:
    """Returns the topics to which nobody has come. `viewed` is one that rviz will subscribe to."""
    while not _is_heard(node, imu):
        time.sleep(_POLL_S)
    deadline = time.monotonic() + _PATIENCE_S
    while True:
        unheard = [topic for topic in aids if not _is_heard(node, topic)]
        unheard += [viewed] if viewed and not node.count_subscribers(viewed) else []
        if not unheard or time.monotonic() > deadline:
            return unheard
        time.sleep(_POLL_S)


def main(delay_s: str, viewed: str, imu: str, *aids: str) -> None:
    from rosbag2_interfaces.srv import Resume

    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("ins_resume")
    client = node.create_client(Resume, f"/{_PLAYER}/resume")
    node.get_logger().info(f"The bag starts once the node listens to {imu}.")
    if unheard := wait_for_listeners(node, imu, aids, viewed):
        node.get_logger().warning(f"Playing, though nobody listens to {', '.join(unheard)}.")
    client.wait_for_service()
    time.sleep(float(delay_s))
    rclpy.spin_until_future_complete(node, client.call_async(Resume.Request()))
    node.destroy_node()
    rclpy.shutdown()


if __name__ == "__main__":
    signal.signal(signal.SIGINT, lambda number, frame: os._exit(0))
    main(*sys.argv[1:])
