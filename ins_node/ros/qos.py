"""Quality-of-service profiles, named for their purpose."""

from __future__ import annotations

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

IMU_DEPTH, AID_DEPTH = 4096, 512  # a stall of two seconds at 2 kHz, and at 250 Hz

# Reliable, so that any subscriber matches. A stalled one loses old messages and delays nobody.
OUTPUT = QoSProfile(depth=1000)
LATEST = QoSProfile(depth=1)
DIAGNOSTICS = QoSProfile(depth=10)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
STATIC_LISTENER = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def sensor(depth: int, reliable: bool) -> QoSProfile:
    policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
    return QoSProfile(depth=depth, reliability=policy)
