"""Hand-packed messages against rclpy's own serializer, for every alignment of every name."""

import dataclasses
import itertools
from types import SimpleNamespace

import ros_probe as ros

import numpy as np
import pytest
from driving import PLACE, mounted, run, simulated
from rclpy.serialization import deserialize_message, serialize_message
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage

from ins_node import Config
from ins_node import measurements as m
from ins_node.aids import registry
from ins_node.formats.messages import cdr, imu, poses
from ins_node.formats.messages.outputs import TOPICS, Outputs
from ins_node.intake import messages
from ins_node.ros.message_types import message_class

FRAMES = ("earth", "map", "map_ned", "odom", "base_link", "base_link_frd")
EVERY_TOPIC = {"vehicle": "marine", "publish.nmea.enabled": True}


@pytest.fixture(scope="module")
def rows():
    trip = simulated("drive", "consumer", 16, rate_hz=25, rest_s=4)
    return run([trip.imu], PLACE)[1][[0, -30, -1]]


def coded(rows, parameters):
    sent = {}
    outputs = Outputs(
        Config.from_parameters(PLACE | EVERY_TOPIC | parameters),
        lambda key, _, data: sent.update({key: data}),
    )
    outputs.send_static(0)
    afloat = rows.copy()
    afloat["heave_m"] = -0.25
    outputs.add(afloat)
    assert set(sent) == set(TOPICS)
    return sent


def decoded(key, data):
    return deserialize_message(data, message_class(TOPICS[key].message_type))


def renamed(message, names):
    for part in [message, *getattr(message, "poses", ()), *getattr(message, "transforms", ())]:
        if hasattr(part, "header"):
            part.header.frame_id = names[part.header.frame_id]
        if hasattr(part, "child_frame_id"):
            part.child_frame_id = names[part.child_frame_id]
    return message


@pytest.mark.parametrize("length", [*range(1, 18), 255, 256])
def test_every_output_for_every_length_of_name(rows, length):
    usual = coded(rows, {})
    for other in range(1, 9):
        lengths = itertools.cycle([other, length, other, length, other, length])
        names = {frame: letter * next(lengths) for frame, letter in zip(FRAMES, "abcdéf")}
        for key, data in coded(rows, {f"frames.{k}": v for k, v in names.items()}).items():
            expected = renamed(decoded(key, usual[key]), names)
            assert decoded(key, data) == expected, key
            # Padding holds anything, and rclpy may add more at the end.
            theirs = serialize_message(expected)
            assert all(a in (0, b) for a, b in zip(data, theirs)), key
            assert len(data) <= len(theirs), key


def test_the_path_is_bounded_and_keeps_its_start():
    trip = simulated("drive", "consumer", 40, rate_hz=25)
    rows, sent = run([*trip.speeds, trip.imu])[1], []
    config = Config.from_parameters({"publish.path.max_poses": 20})
    outputs = Outputs(config, lambda key, _, data: sent.append(decoded(key, data)))
    outputs.want(["path"])
    outputs.add(rows)
    assert len(sent) == 38  # once a second, and nothing else
    assert 10 < max(len(path.poses) for path in sent) <= 20
    assert ros.stamp_ns(sent[-1].poses[0]) == rows["stamp_ns"][0]
    assert ros.stamp_ns(sent[-1].poses[-1]) == rows["stamp_ns"][-1]


@pytest.mark.parametrize("length", range(18))
@pytest.mark.parametrize("mark", [0.0, -1.0])
def test_unpacking_an_imu(length, mark):
    message = Imu()
    message.header.frame_id = "x" * length
    message.header.stamp.sec, message.header.stamp.nanosec = 1_700_000_000, 999_999_999
    rate, force = message.angular_velocity, message.linear_acceleration
    rate.x, rate.y, rate.z, force.x, force.y, force.z = 0.1, 0.2, 0.3, 4.0, 5.0, 6.0
    message.orientation_covariance[0], message.linear_acceleration_covariance[0] = -1.0, mark
    data = serialize_message(message)
    sample = 1_700_000_000_999_999_999, (0.1, 0.2, 0.3, 4.0, 5.0, 6.0), "x" * length
    assert imu.unpack(data) == (None if mark else sample)
    assert messages.imu(message, 7).marked_absent == bool(mark)
    assert imu.unpack(data[:200]) is None


@pytest.mark.parametrize("absent", [False, True])
def test_packing_an_imu(absent):
    (doubles,) = imu.pack_doubles([[0.1, 0.2, 0.3]], [[4.0, 5.0, 6.0]], absent)
    data = cdr.Stamped("imu").pack(cdr.stamp(10**9 + 7), doubles.tobytes())
    message = deserialize_message(data, Imu)
    block = messages.imu(message, 0)
    assert (block.gyro.tolist(), block.accel.tolist()) == ([[0.1, 0.2, 0.3]], [[4, 5, 6]])
    assert block.marked_absent == absent
    assert (message.orientation.w, message.orientation_covariance[0]) == (1, -1)
    assert imu.split(data, is_cdr=True) == (10**9 + 7, b"imu", absent, doubles.tobytes())


@pytest.mark.parametrize(
    "aid",
    [
        m.GnssFix(10**9 + 1, 47.0, 8.0, 400.0, (1.0, 2.0, 3.0), 2, "gps"),
        m.GnssFix(5, 47.0, 8.0, 400.0, (1.0, 2.0, 3.0), sigma_vouched=False),
        m.GnssVelocity(5, (1.0, 2.0, 3.0), (0.5, 0.25, 2.0)),
        m.WheelSpeed(5, -1.5, 0.5, 0.25, 0.125),
        m.WheelSpeed(5, 1.0, 0.5, 0.0, 0.0, -0.25, (3.0, -4.0, 2.5), "drive_link"),
        m.MagneticField(5, (1e-5, 2e-5, 3e-5), "mag"),
        m.Pressure(5, 99_000.0),
        m.PoseReset(5, 1.0, 2.0, -2.5, 0.5, 0.25, "map"),
    ],
)
def test_aids_survive_the_wire(aid):
    entry = registry.entry_of(aid)[1]
    kind = message_class(entry.message_type)
    back = entry.from_message(
        deserialize_message(serialize_message(entry.to_message(kind(), aid)), kind)
    )
    for got, sent in zip(dataclasses.astuple(back), dataclasses.astuple(aid)):
        assert got == pytest.approx(sent)


@pytest.mark.parametrize("length", range(9))
def test_unpacking_transforms(length):
    names = [("/" + "p" * length, "child"), ("a", "é" * length), ("", "b")]
    edges = [
        ros.edge(*pair, (1, 2, i), (0.5, -0.5, 0.1, 0.7), 10**9 + i) for i, pair in enumerate(names)
    ]
    message = TFMessage(transforms=edges)
    expected = list(zip(range(10**9, 10**9 + 3), messages.static_transforms(message)))
    assert cdr.unpack_transforms(serialize_message(message)) == expected


def test_planar_outputs_are_the_others_seen_from_above():
    trip = simulated("drive", "consumer", 20, rate_hz=25, rest_s=4)
    leaning = mounted(trip.imu, Rotation.from_euler("xy", [8, -5], degrees=True))
    rows = run([*trip.fixes, leaning], PLACE)[1][-1:]
    full, flat = (
        {key: decoded(key, data) for key, data in coded(rows, {"publish.planar": planar}).items()}
        for planar in (False, True)
    )
    for key, parent in (("odometry", "map"), ("odometry_local", "odom")):
        for sent in (full, flat):
            pose = ros.matrix(sent[key].pose.pose.position, sent[key].pose.pose.orientation)
            assert pose == pytest.approx(ros.compose(sent["tf"].transforms, parent, "base_link"))
        tilted, level = (ros.rotation(sent[key].pose.pose.orientation) for sent in (full, flat))
        assert np.abs(tilted.as_euler("xyz", degrees=True)[:2]).min() > 3
        assert level.as_euler("xyz") == pytest.approx(tilted.as_euler("xyz") * [0, 0, 1])
        position = ros.xyz(full[key].pose.pose.position) * [1, 1, 0]
        assert ros.xyz(flat[key].pose.pose.position) == pytest.approx(position)
        for part, kept in (("linear", [1, 1, 0]), ("angular", [0, 0, 1])):
            was, now = (ros.xyz(getattr(sent[key].twist.twist, part)) for sent in (full, flat))
            assert level.apply(now) == pytest.approx(tilted.apply(was) * kept)
        for covariance in (flat[key].pose.covariance, flat[key].twist.covariance):
            assert np.linalg.eigvalsh(covariance.reshape(6, 6)).min() > 0
    assert flat["pose"].pose == flat["odometry"].pose
    assert all(flat[key] == full[key] for key in ("imu", "fix", "odometry_ned", "odometry_ecef"))


@pytest.mark.parametrize("seed", range(3))
def test_the_covariance_in_odom_grows_with_its_drift(seed):
    trip = simulated(
        "drive", "consumer", 120, rate_hz=25, seed=seed, gnss_sigma_m=0.05, heading_deg=90
    )
    rows = run(
        [*trip.fixes, trip.imu], PLACE | {"initial.heading": 90, "initial.heading_sigma": 0.01}
    )[1]
    sent = {
        key: decoded(key, data).pose
        for key, data in coded(rows[-1:], {}).items()
        if "odometry" in key
    }
    local, true = sent["odometry_local"], sent["odometry"]
    drift_m = np.abs(ros.xyz(local.pose.position) - ros.xyz(true.pose.position))[:2].max()
    assert 5 * true.covariance[0] ** 0.5 < drift_m < 3 * local.covariance[0] ** 0.5


def fields_of(message):
    if isinstance(message, SimpleNamespace):
        return {name: fields_of(value) for name, value in vars(message).items()}
    if hasattr(message, "get_fields_and_field_types"):
        return {n: fields_of(getattr(message, n)) for n in message.get_fields_and_field_types()}
    return message.tolist() if isinstance(message, np.ndarray) else message


@pytest.mark.parametrize("key", ["odometry", "pose"])
def test_poses_are_unpacked_as_rclpy_does(rows, key):
    kind, message = TOPICS[key].message_type, decoded(key, coded(rows, {})[key])
    message.pose.covariance[:] = np.arange(36)
    for parent, child in itertools.product(range(9), repeat=2):
        message.header.frame_id = "é"[:parent] + "p" * parent
        if key == "odometry":
            message.child_frame_id = "c" * child
        data = serialize_message(message)
        assert fields_of(poses.unpack(kind, data)) == fields_of(message)
    assert poses.unpack(kind, b"\0\0" + data[2:]) is None  # big-endian
    assert poses.unpack("sensor_msgs/msg/Imu", data) is None
    assert not any(poses.unpack(kind, data[:length]) for length in range(len(data) - 8))
