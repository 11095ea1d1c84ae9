"""Poses, odometry, heading, velocity and depth through the real node, in each message type."""

import ros_probe as ros

import pytest
from driving import simulated
from geometry_msgs.msg import (
    PoseStamped,
    PoseWithCovarianceStamped,
    QuaternionStamped,
    TwistStamped,
    TwistWithCovarianceStamped,
)
from nav_msgs.msg import Odometry
from sensing import OPTICAL, Senses
from sensor_msgs.msg import FluidPressure, Imu
from tf2_msgs.msg import TFMessage

from ins_node.intake.messages import set_stamp, set_xyz

POSES = (PoseWithCovarianceStamped, PoseStamped, Odometry)
TWISTS = (TwistWithCovarianceStamped, TwistStamped, Odometry)
GAUGES = (PoseWithCovarianceStamped, FluidPressure)
LEVER = (0.5, 0.0, 0.3)


def set_turn(quaternion, rotation):
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = rotation.as_quat().tolist()


def pose_filler(senses, kind):
    """An Odometry message can name its sensor's frame, so it has a camera."""
    camera = {"mount": OPTICAL, "lever": LEVER} if kind is Odometry else {}
    position, attitude = senses.seen_from(**camera)

    def fill(message, i):
        pose = getattr(message.pose, "pose", message.pose)
        set_xyz(pose.position, position[i])
        set_turn(pose.orientation, attitude[i])
        message.header.frame_id = "map"
        if camera:
            message.child_frame_id = "camera"

    return fill


def heading_filler(senses, kind):
    field = "orientation" if kind is Imu else "quaternion"
    return lambda message, i: set_turn(getattr(message, field), senses.attitude[i])


def velocity_filler(senses, kind):
    read = senses.body_velocity(OPTICAL, LEVER)

    def fill(message, i):
        set_xyz(getattr(message.twist, "twist", message.twist).linear, read[i])
        message.header.frame_id = "odom" if kind is Odometry else "camera"
        if kind is Odometry:
            message.child_frame_id = "camera"

    return fill


def depth_filler(senses, kind):
    read = senses.depth().tolist()

    def fill(message, i):
        if kind is FluidPressure:
            message.fluid_pressure = 101_325 + 1025 * 9.80665 * read[i]
        else:
            message.pose.pose.position.z = -read[i]

    return fill


# By the name of each record: its topic, its type and what fills it
POSE_INPUTS = {
    name: (topic, kind, pose_filler)
    for name, topic, kind in zip(
        ("poses", "poses_2", "poses_3"), ("pose", "pose_2", "pose_3"), POSES
    )
}
RUNS = {
    "poses": POSE_INPUTS,
    "first_types": {
        "odometry": ("odometry", POSES[0], pose_filler),
        "odometry_2": ("odometry_2", POSES[1], pose_filler),
        "heading": ("heading", Imu, heading_filler),
        "body_velocity": ("body_velocity", TWISTS[0], velocity_filler),
        "depth": ("depth", GAUGES[0], depth_filler),
    },
    "other_types": {
        "odometry": ("odometry", POSES[2], pose_filler),
        "heading": ("heading", QuaternionStamped, heading_filler),
        "body_velocity": ("body_velocity", TWISTS[1], velocity_filler),
        "body_velocity_2": ("body_velocity_2", TWISTS[2], velocity_filler),
        "depth": ("depth", GAUGES[1], depth_filler),
    },
}


@pytest.mark.parametrize("inputs", RUNS.values(), ids=RUNS)
def test_each_type_is_fused(probe, ins, inputs):
    node = ins("node", parameters={"publish.diagnostics.rate": 20, "aiding.window": 3})
    trip = simulated("drive", "consumer", 24, rate_hz=25)
    senses, poses = Senses(trip), probe.listen("/ins/pose", PoseWithCovarianceStamped)
    samples = probe.publisher("/imu/data_raw", Imu)
    assert probe.node.count_subscribers("/pose") == 0  # an idle subscription would cost time
    camera = ros.edge("base_link", "camera", LEVER, OPTICAL.as_quat())
    probe.publisher("/tf_static", TFMessage, ros.LATCHED).publish(TFMessage(transforms=[camera]))
    publishers = [probe.node.create_publisher(kind, t, ros.DEEP) for t, kind, _ in inputs.values()]
    probe.until(lambda: all(each.get_subscription_count() for each in publishers))
    probe.spin(0.5)
    fillers = [make(senses, kind) for _, kind, make in inputs.values()]
    index = {stamp: i for i, stamp in enumerate(senses.stamps)}

    def publish(at_ns):
        for publisher, fill in zip(publishers, fillers) if at_ns in index else ():
            message = publisher.msg_type()
            set_stamp(message.header, at_ns)
            fill(message, index[at_ns])
            publisher.publish(message)

    status = probe.send(samples, trip.imu, publish, burst=25)
    for name in inputs:
        assert (int(status[f"{name}.used"]) > 80, status[f"{name}.rejected"]) == (True, "0"), name
    probe.until(lambda: poses and ros.stamp_ns(poses[-1]) >= senses.stamps[-2])
    last = next(pose for pose in poses if ros.stamp_ns(pose) == senses.stamps[-2]).pose.pose
    assert ros.xyz(last.position) == pytest.approx(senses.position[-2], abs=0.5)
    assert (ros.rotation(last.orientation) * senses.attitude[-2].inv()).magnitude() < 0.02
    assert "incompatible type" not in node.output
