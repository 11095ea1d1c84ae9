"""Popular drivers through the real node, `ins play` and `ins doctor`."""

import functools
import time

import ros_probe as ros

import publishing as pub
import pytest
from driving import pick, wrapped
from geometry_msgs.msg import PoseWithCovarianceStamped
from publishing import EACH, HEADING, SENSES, TRIP
from rclpy.serialization import deserialize_message, serialize_message

from ins_node.aids import registry
from ins_node.doctor.advice import Advice
from ins_node.doctor.heard import Topic
from ins_node.doctor.robot import check_robot
from ins_node.ros.message_types import is_installed, message_class

QUICK = {"publish.diagnostics.rate": 20, "aiding.window": 3}
optional_types = pytest.mark.skipif(
    not all(map(is_installed, (pub.COMBINED, pub.GPS_FIX, pub.DVL))),
    reason="px4_msgs, gps_msgs or marine_acoustic_msgs is not installed",
)
MEMORY = {
    "memory.file": "~/.ros/ins_memory.json"
}  # which the doctor suggests wherever there are fixes


def made(stream, row):
    stream.fill(message := message_class(stream.message_type)(), row)
    return message


def start(ins, streams):
    """`streams` are by their inputs' keys."""
    topics = {"imu": "imu/data_raw"} | {key: aid.topic for key, aid in registry.inputs().items()}
    remaps = [word for key, s in streams.items() for word in ("-r", f"{topics[key]}:={s.topic}")]
    return ins("node", "--ros-args", *remaps, parameters=QUICK)


def drive(probe, streams, samples=TRIP.imu.stamp_ns.size, profile=ros.DEEP):
    """Returns the last status, and the last pose's position and heading."""
    poses = probe.listen("/ins/pose", PoseWithCovarianceStamped)
    publishers = {
        s.topic: (probe.node.create_publisher(message_class(s.message_type), s.topic, profile), s)
        for s in streams.values()
    }
    wanted = [s.topic for s in streams.values()]
    probe.until(
        lambda: (
            probe.status
            and all(
                p.get_subscription_count() >= wanted.count(t) for t, (p, _) in publishers.items()
            )
        )
    )
    probe.spin(0.5)
    imu_publisher, imu = publishers.pop(streams["imu"].topic)
    for sample in range(samples):
        imu_publisher.publish(made(imu, sample))
        if sample % 25 == 0 or sample == samples - 1:  # one with no stamp must be seen to follow
            probe.until(lambda sent=sample: int(probe.status["samples_read"]) > sent)
        for publisher, stream in publishers.values():
            if sample % (25 if stream.message_type == pub.NUMBER else EACH) == 0:
                publisher.publish(made(stream, sample // EACH))
                probe.spin(0.1 * (stream.message_type == pub.NUMBER))
    return probe.status, *pose_at(probe, poses, (samples - 1) // EACH - 1)


def pose_at(probe, poses, row):
    """Its errors of position and heading."""
    probe.until(lambda: poses and ros.stamp_ns(poses[-1]) >= SENSES.stamps[row])
    pose = next(each for each in poses if ros.stamp_ns(each) == SENSES.stamps[row]).pose.pose
    yaw_deg = ros.rotation(pose.orientation).as_euler("xyz", degrees=True)[2]
    return ros.xyz(pose.position) - SENSES.position[row], wrapped(90 - yaw_deg - HEADING[row])


def fused(status):
    used = {key[:-5] for key, count in status.items() if key.endswith(".used") and int(count) > 8}
    return {name for name in used if status[f"{name}.rejected"] == "0"}


def test_drivers_in_the_standard_types(probe, ins):
    streams = {
        "imu": pub.imu(),
        "heading": pub.nmea(),
        "heading_2": pub.ublox(2),
        "body_velocity": pub.water_linked(),
        "gnss": pub.septentrio(),
        "odometry": pub.lidar(),
        "pressure": pub.pressure(lambda row: 1.15e5),
    }
    node = start(ins, streams)
    status, miss_m, miss_deg = drive(probe, streams)
    assert fused(status) >= {"heading", "heading_2", "body_velocity", "gnss_position", "odometry"}
    assert (abs(miss_m).max() < 0.5, abs(miss_deg) < 0.5) == (True, True), (miss_m, miss_deg)
    assert "warning.poses_driver" not in status  # /pose is its default topic too
    assert "depth_topic" in status["warning.pressure_driver"]
    assert "/heading comes from nmea_navsat_driver" in node.output


def test_a_doubtful_heading_is_left_out_and_one_with_no_stamp_is_used(probe, ins):
    streams = {"imu": pub.imu(), "heading": pub.nmea("gps_link"), "heading_2": pub.mavros()}
    start(ins, streams)
    status, _, miss_deg = drive(probe, streams, 110)
    assert (abs(miss_deg) < 0.5, "heading.used" in status) == (True, False)
    assert "heading.driver to nmea_navsat_driver" in status["message"]


@optional_types
def test_drivers_in_their_own_types(probe, ins):
    receiver = pub.px4_gnss()
    streams = {"imu": pub.px4_imu(), "gnss": receiver, "velocity": receiver}
    streams |= {"gnss_2": pub.gpsd(), "body_velocity": pub.dvl(), "heading": pub.ublox(3)}
    start(ins, streams)
    status, miss_m, miss_deg = drive(probe, streams, profile=ros.BEST_EFFORT)
    assert fused(status) >= {"gnss_position", "gnss_velocity", "gnss_2_position", "body_velocity"}
    assert (abs(miss_m).max() < 0.5, abs(miss_deg) < 0.5) == (True, True), (miss_m, miss_deg)


@optional_types
def test_a_type_that_is_not_installed_is_named(probe, ins, tmp_path, monkeypatch):
    (tmp_path / "gps_msgs.py").touch()  # hides the package
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    probe.node.create_publisher(message_class(pub.GPS_FIX), "/gnss/fix", ros.DEEP)
    start(ins, {"imu": pub.imu()})
    probe.until(lambda: "Install gps_msgs" in probe.status.get("warning.gnss_type", ""))


def test_amcls_last_pose_is_asked_for_and_places_the_robot(probe, ins):
    amcl, rest = pub.amcl(age_s=600), pub.imu()
    start(ins, {"imu": rest, "poses": amcl})
    poses = probe.listen("/ins/pose", PoseWithCovarianceStamped)
    samples = probe.publisher(rest.topic, message_class(pub.IMU))
    probe.send(samples, pick(TRIP.imu, slice(100)))
    latched = probe.node.create_publisher(PoseWithCovarianceStamped, amcl.topic, ros.LATCHED)
    latched.publish(made(amcl, 0))  # before the node knows of it
    probe.until(lambda: "poses.received" in probe.status or "poses.used" in probe.status)
    status = probe.send(samples, pick(TRIP.imu, slice(100, 125)))
    miss_m, miss_deg = pose_at(probe, poses, 23)
    assert (*miss_m[:2], miss_deg) == pytest.approx((20, 30, 0), abs=0.3)
    assert "ignored" not in " ".join(value for value in status.values() if isinstance(value, str))


def test_ins_play_converts_once_whatever_the_node_is_told(probe, ins, tmp_path):
    driver_bags = pytest.importorskip("driver_bags")
    streams = [pub.px4_imu(), pub.px4_gnss(), pub.nmea("mast"), pub.ublox(2), pub.dvl()]
    bag = driver_bags.write(tmp_path / "bag", streams, "humble")
    poses = probe.listen("/ins/pose", PoseWithCovarianceStamped)
    ins("node", parameters=QUICK | {"heading.convention": "ned", "heading_2.driver": "ublox_2"})
    probe.until(lambda: probe.status)
    words = "--rate", 4, "--heading-2-topic", "/navheading"
    player = ins("play", bag, *words, parameters={"heading.driver": "nmea_navsat_driver"})
    miss_m, miss_deg = pose_at(probe, poses, len(SENSES.stamps) - 2)
    assert (abs(miss_m).max() < 0.5, abs(miss_deg) < 0.5) == (True, True), (miss_m, miss_deg)
    probe.until(lambda: fused(probe.status) >= {"heading", "heading_2", "body_velocity"})
    assert "with z down" in probe.status["warning.body_velocity_frame"]
    assert (player.wait(60), "comes from ublox_gps 2.0" in player.output) == (0, True)


@functools.cache
def heard(stream, node="driver"):
    """The seconds at rest, as they come over the wire."""
    each, kind = stream.each, message_class(stream.message_type)
    sent = [serialize_message(made(stream, row)) for row in range(100 // each)]
    times_ns = TRIP.imu.stamp_ns[::each].tolist()
    messages = [(at, deserialize_message(data, kind)) for at, data in zip(times_ns, sent)]
    return Topic(stream.topic, stream.message_type, [node], False, messages)


def advised(*topics):
    check_robot(topics, advice := Advice())
    assert advice.problems == 0, advice.text()
    return advice, " ".join(advice.text().split())


def test_the_doctor_recognises_drivers_in_the_standard_types():
    streams = pub.imu(), pub.nmea(), pub.ublox(2), pub.water_linked(), pub.lidar(), pub.septentrio()
    advice, text = advised(*map(heard, streams))
    expected = {"heading.driver": "nmea_navsat_driver"} | MEMORY
    assert (advice.parameters, advice.arguments) == (expected, {})
    for words in (
        *("add heading_2_topic:=/navheading", "Set heading_2.driver to ublox_2"),
        *("add body_velocity_topic:=/waterlinked", "add odometry_topic:=/kiss/odometry"),
        *("/pose is not used for poses", "add gnss_topic:=/pose"),
    ):
        assert words in text


def test_the_doctor_settles_a_doubt_by_the_name_of_the_node():
    imu, nmea, compass = heard(pub.imu()), pub.nmea("gps_link"), heard(pub.mavros())
    advice, text = advised(imu, heard(nmea), compass)
    assert (advice.parameters, "heading.driver to nmea_navsat_driver" in text) == (MEMORY, True)
    assert "_topic:=/mavros/global_position/compass_hdg" in text
    advice, _ = advised(imu, heard(nmea, "nmea_navsat_driver"))
    assert advice.parameters == {"heading.driver": "nmea_navsat_driver"} | MEMORY


@optional_types
def test_the_doctor_sets_up_px4_and_a_doppler_log():
    imu, receiver, log = pub.px4_imu(), pub.px4_gnss(), pub.dvl()
    advice, _ = advised(*map(heard, (imu, receiver, log)))
    assert advice.arguments == {
        "imu_topic": imu.topic,
        "gnss_topic": receiver.topic,
        "velocity_topic": receiver.topic,
        "body_velocity_topic": log.topic,
    }


def test_the_doctor_hears_amcls_last_pose_and_blames_no_clock(probe, ins):
    latched = probe.node.create_publisher(PoseWithCovarianceStamped, "/amcl_pose", ros.LATCHED)
    latched.publish(made(pub.amcl(), 0))
    samples = probe.node.create_publisher(message_class(pub.IMU), "/imu/data_raw", ros.DEEP)

    def publish():
        message = made(pub.imu(), 0)
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(time.time_ns(), 10**9)
        samples.publish(message)

    probe.node.create_timer(0.05, publish)
    doctor = ins("doctor", "--seconds", 1)
    probe.until(lambda: doctor.poll() is not None)
    text = " ".join(doctor.output.split())
    assert "add poses_topic:=/amcl_pose" in text
    assert ("It comes from AMCL" in text, "Nothing came" in text, "behind" in text) == (
        True,
        False,
        False,
    )
