"""The yardstick for CPU: an rclpy node as most are written, which computes nothing."""

from __future__ import annotations

from typing import Any

import rclpy
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage


def main() -> None:
    rclpy.init()
    node = rclpy.create_node("ordinary")
    imu_out, odometry_out, tf_out = (
        node.create_publisher(kind, topic, 1000)
        for kind, topic in ((Imu, "ins/imu"), (Odometry, "ins/odometry"), (TFMessage, "/tf"))
    )

    def relay(message: Any) -> None:
        imu, odometry = Imu(), Odometry(child_frame_id="base_link")
        transforms = [TransformStamped(child_frame_id=name) for name in ("odom", "base_link")]
        for each in (imu, odometry, *transforms):
            each.header = message.header
        imu_out.publish(imu)
        odometry_out.publish(odometry)
        tf_out.publish(TFMessage(transforms=transforms))

    node.create_subscription(Imu, "imu/data_raw", relay, 4096)
    rclpy.spin(node)


if __name__ == "__main__":
    main()
