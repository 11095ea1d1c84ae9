"""Quality-of-service profiles, named for their purpose."""

from __future__ import annotations

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

# Depths are in messages.
IMU_DEPTH, AID_DEPTH = 4096, 512  # a stall of two seconds at 2 kHz, and at 250 Hz
TF_DEPTH = 100  # as tf2's own listener, for /tf and /tf_static

# Reliable, so that any subscriber matches. A stalled one loses old messages and delays nobody.
OUTPUT = QoSProfile(depth=1000)  # half a second at 2 kHz
LATEST = QoSProfile(depth=1)
DIAGNOSTICS = QoSProfile(depth=10)  # ROS's usual depth: five seconds at the default rate
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
STATIC_LISTENER = QoSProfile(depth=TF_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def sensor(depth: int, reliable: bool, latched: bool = False) -> QoSProfile:
    policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
    durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
    return QoSProfile(depth=depth, reliability=policy, durability=durability)
