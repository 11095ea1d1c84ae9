"""The floor for CPU: bytes in and three messages of bytes out, which is the cost of DDS alone."""

from __future__ import annotations

import sys

import rclpy
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage

from ins_node.aids import registry
from ins_node.ros.message_types import message_class
from ins_node.ros.spin import new_executor, ros_node

AIDS = ("gnss", "speed", "odometry")  # with --aids, it receives these too


def main() -> None:
    with ros_node("bare", sys.argv[1:]) as node:
        outputs = [
            (node.create_publisher(kind, topic, 1000), serialize_message(kind())[12:])
            for kind, topic in ((Imu, "ins/imu"), (Odometry, "ins/odometry"))
        ]
        tf = node.create_publisher(TFMessage, "/tf", 1000)
        edges = serialize_message(TFMessage(transforms=[TransformStamped(), TransformStamped()]))

        def relay(data: bytes) -> None:
            for publisher, after_stamp in outputs:
                publisher.publish(data[:12] + after_stamp)
            tf.publish(edges)

        node.create_subscription(Imu, "imu/data_raw", relay, 4096, raw=True)
        for key, given in registry.inputs().items():
            if "--aids" in sys.argv and key in AIDS:
                kind = message_class(given.message_type)
                node.create_subscription(kind, given.topic, lambda data: None, 512, raw=True)
        executor = new_executor("auto")
        executor.add_node(node)
        while True:
            executor.spin_until_future_complete(rclpy.Future(), timeout_sec=0.25)


if __name__ == "__main__":
    main()
