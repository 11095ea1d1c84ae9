"""Popular drivers' topics in a bag: each is read rightly, or left out with its cure."""

import json
import math
from pathlib import Path

import driver_bags
import numpy as np
import publishing as pub
import pytest
from driving import run, said, wrapped
from publishing import HEADING, LLA, ROWS, SENSES, TRIP

from ins_node import Config, InsError
from ins_node import measurements as m
from ins_node.aids.drivers.table import DRIVERS
from ins_node.cli import main
from ins_node.formats.recording.reader import open_recording

AIR_PA = 98_000.0
GPS = driver_bags.DEFINITIONS[pub.SENSOR_GPS]


@pytest.fixture
def opened(tmp_path):
    def opened(*streams, form="mcap", definitions=None, imu=True, topics=None, parameters=None):
        path = tmp_path / f"bag{len(list(tmp_path.iterdir()))}"
        path = driver_bags.write(path, [pub.imu()] * imu + list(streams), form, definitions)
        return open_recording(path, topics=topics, config=Config.from_parameters(parameters))

    return opened


def of_kind(recording, kind):
    return [each for each in recording if isinstance(each, kind)]


def aligned_deg(recording, parameters=None):
    """From the seconds at rest alone."""
    given = [each for each in recording if isinstance(each, m.Heading)]
    rest = m.ImuBlock(*(part[:100] for part in (TRIP.imu.stamp_ns, TRIP.imu.gyro, TRIP.imu.accel)))
    navigator, rows = run([*given, rest], parameters)
    assert navigator.status.heading_source == "heading"
    return rows["roll_pitch_heading_deg"][-1, 2]


@pytest.mark.parametrize(
    ("stream", "driver"),
    [
        (pub.nmea(), "nmea_navsat_driver"),
        (pub.nmea("robot/gps"), "nmea_navsat_driver"),
        (pub.ublox(2), "ublox_2"),
        (pub.mavros(), "mavros"),
    ],
)
def test_a_compass_heading_is_recognised(opened, stream, driver):
    recording = opened(stream, topics={"heading": stream.topic})
    assert (recording.parameters, recording.warnings) == ({"heading.driver": driver}, [])
    headings = of_kind(recording, m.Heading)[2:]
    assert np.abs(wrapped([each.heading_deg for each in headings] - HEADING[2:])).max() < 1e-3
    assert np.abs(np.subtract([each.stamp_ns for each in headings], SENSES.stamps[2:])).max() < 9
    assert aligned_deg(recording) == pytest.approx(40, abs=0.2)


def test_ublox_2_has_its_accuracy_in_tenths_of_a_degree_and_is_no_imu(opened):
    recording = opened(pub.ublox(2), pub.imu()._replace(topic="/xsens"), imu=False)
    assert (recording.topics, "--heading-topic" in recording.warnings[0]) == (
        {"imu": "/xsens"},
        True,
    )
    named = opened(pub.ublox(2), topics={"heading": "navheading"})
    sigmas = [each.sigma_deg for each in of_kind(named, m.Heading)]
    assert (sigmas[0] > 45, sigmas[-1]) == (True, pytest.approx(0.41234))


@pytest.mark.parametrize(
    ("stream", "parameters"),
    [
        (pub.yaw(90 - HEADING + 1e-6, "base_link"), {}),
        (pub.yaw(90 - HEADING + 1e-6, "gnss_link"), {}),
        (pub.yaw(90 - HEADING - 360, "gps"), {}),
        (pub.ublox(3), {}),
        (pub.nmea("gps_link"), {"heading.convention": "ned"}),
        (pub.nmea("gps_link"), {"heading.driver": "nmea_navsat_driver"}),
        (pub.yaw((90 - HEADING).round(2), "gps"), {"heading.driver": "standard"}),
        (pub.mavros("/heading"), {"heading.driver": "mavros"}),
    ],
)
def test_a_true_yaw_and_the_users_word_hold(opened, stream, parameters):
    recording = opened(stream, topics={"heading": stream.topic}, parameters=parameters)
    assert recording.warnings == []
    assert aligned_deg(recording, parameters) == pytest.approx(40, abs=0.2)


@pytest.mark.parametrize(
    ("stream", "form", "cures"),
    [
        (pub.nmea("gps_link"), "mcap", ["heading.driver to nmea_navsat_driver", "to standard"]),
        (pub.yaw([*HEADING[1:].round(1), math.nan], "mast"), "mcap", ["nmea_navsat_driver"]),
        (pub.mavros("/heading"), "mcap", ["heading.driver to mavros"]),
        (pub.ublox(1)._replace(topic="/heading"), "ros1", ["to ublox_1", "to standard"]),
        (pub.septentrio("base_link"), "mcap", ["gnss.driver to septentrio", "poses.driver"]),
    ],
)
def test_what_cannot_be_told_is_left_out_with_the_choices(opened, stream, form, cures):
    recording = opened(stream, form=form)
    assert (list(recording.topics), of_kind(recording, m.Aid)) == (["imu"], [])
    assert all(cure in recording.warnings[0] for cure in cures), recording.warnings


def test_ublox_1_points_backwards(opened):
    chosen = {"topics": {"heading": "navheading"}, "parameters": {"heading.driver": "ublox_1"}}
    assert aligned_deg(opened(pub.ublox(1), form="ros1", **chosen)) == pytest.approx(40, abs=0.2)


def test_a_heading_with_no_stamp_follows_the_imus_stamp_source(opened):
    recording = opened(
        pub.mavros("/heading/compass_hdg"),
        topics={"heading": "heading/compass_hdg"},
        parameters={"imu.stamp_source": "receive"},
    )
    assert (
        of_kind(recording, m.Heading)[3].stamp_ns == SENSES.stamps[3] + driver_bags.LATENCY_NS + 1
    )


@pytest.mark.parametrize(
    ("stream", "form"),
    [(pub.water_linked(), "mcap"), (pub.water_linked("a50"), "mcap"), (pub.dvl(), "humble")],
)
def test_a_doppler_log_has_z_down_and_is_not_wheels(opened, stream, form):
    recording = opened(stream, form=form)
    assert recording.topics == {"imu": "/imu/data_raw", "body_velocity": stream.topic}
    read = of_kind(recording, m.BodyVelocity)
    assert np.array([each.velocity_mps for each in read]) == pytest.approx(pub.DOPPLER)
    assert all(each.z_down and each.frame_id for each in read)


@pytest.mark.parametrize("turned_by", [None, "tf", "mount_rpy"])
def test_a_doppler_log_that_looks_down_goes_the_right_way(opened, turned_by):
    """The IMU is carried crabwise, so that the log's y axis counts."""
    edge = m.StaticTransform("base_link", "dvl_link", (0, 0, 0), (0, 1, 0, 0))
    parameters = {"imu.mount_rpy": [0, 0, 90], "initial.heading": 130}
    parameters |= {"body_velocity.mount_rpy": [180, 0, 0]} if turned_by == "mount_rpy" else {}

    def fill(message, row):
        pub.water_linked().fill(message, row)
        linear = message.twist.twist.linear
        linear.x, linear.y = linear.y, -linear.x

    given = [edge] * (turned_by == "tf") + list(opened(pub.water_linked()._replace(fill=fill)))
    navigator, rows = run(given, parameters)
    assert SENSES.errors(rows)[0].max() < 0.05 * np.hypot(*SENSES.position[-1, :2])
    assert navigator.status.aids["body_velocity"].rejected == 0
    assert ("base_link, with z down" in said(navigator)) == (turned_by is None)


@pytest.mark.parametrize(
    "fields", [{"velocity_mode": 2}, {"num_good_beams": 2}, {"beam_velocities_valid": False}]
)
def test_a_dvl_without_the_bottom_measures_nothing(opened, fields):
    read = of_kind(opened(pub.dvl(**fields)), m.BodyVelocity)
    assert np.isnan([each.velocity_mps for each in read]).sum() == 3 * len(ROWS)


@pytest.mark.parametrize(
    ("stream", "key"),
    [
        (pub.lidar(), "odometry"),
        (pub.lidar("/odom"), "odometry"),
        (pub.lidar("/Odometry", "camera_init"), "odometry"),
        (pub.lidar("/odom", "odom"), "odometry"),
        (pub.wheels(), "speed"),
        (pub.wheels("/lidar_bot/wheel/odom"), "speed"),
        (pub.pressure(lambda row: AIR_PA, "/bar30/pressure"), "depth"),
        (pub.pressure(lambda row: AIR_PA + 2e3 * max(row - 40, 0)), "depth"),
        (pub.pressure(lambda row: 400.0 * row), "depth"),
        (pub.pressure(lambda row: {0: 0, 30: 3e5}.get(row, AIR_PA)), "pressure"),
        (pub.septentrio(), "gnss"),
    ],
)
def test_a_bags_only_topic_of_a_type_feeds_the_input_that_it_belongs_to(opened, stream, key):
    recording = opened(stream)
    assert recording.topics == {"imu": "/imu/data_raw", key: stream.topic}
    moved = [f"it is used for {key}," in warning for warning in recording.warnings]
    assert moved == [True] * (key not in ("speed", "pressure"))


def test_lidar_odometry_yields_to_wheels_and_to_the_users_word(opened):
    both = opened(pub.lidar(), pub.wheels())
    assert both.topics == {"imu": "/imu/data_raw", "speed": "/odom"}
    assert "--odometry-topic" in both.warnings[0]
    for word in (
        {"topics": {"speed": "kiss/odometry"}},
        {"parameters": {"wheel.driver": "standard"}},
    ):
        assert len(of_kind(opened(pub.lidar(), **word), m.WheelSpeed)) == len(ROWS)


@pytest.mark.parametrize(
    ("stream", "key", "cure"),
    [
        (pub.water_linked(), "speed", "--body-velocity-topic"),
        (pub.septentrio(), "poses", "--gnss-topic"),
        (pub.pressure(lambda row: 1.15e5), "pressure", "--depth-topic"),
    ],
)
def test_an_input_that_would_misread_a_topic_refuses_it(opened, stream, key, cure):
    recording = opened(stream, topics={key: stream.topic})
    assert (of_kind(recording, m.Aid), cure in recording.warnings[0]) == ([], True)


def test_poses_in_metres_are_not_degrees_whatever_their_frame(opened):
    def fill(message, row):
        pub.amcl().fill(message, row)
        message.header.frame_id = "gps_origin"

    recording = opened(pub.Stream("/pose", pub.POSE, fill))
    assert (len(of_kind(recording, m.MapPose)), recording.warnings) == (len(ROWS), [])
    assert recording.parameters == {"poses.driver": "standard"}


def test_amcls_variance_may_round_below_zero(opened):
    navigator, rows = run(opened(pub.amcl(), topics={"poses": "amcl_pose"}))
    assert (navigator.status.aids["poses"].ignored, navigator.status.heading_source) == (0, "poses")
    assert rows["position_ned_m"][-1, 1::-1] == pytest.approx(
        SENSES.position[-1, :2] + [20, 30], abs=2
    )


def test_amcls_latched_pose_counts_from_its_arrival_with_a_steps_doubt(opened):
    recording = opened(pub.amcl(range(20, 22), age_s=600), topics={"poses": "amcl_pose"})
    stale, fresh = of_kind(recording, m.MapPose)
    assert (stale.stamp_ns - SENSES.stamps[20], fresh.stamp_ns) == (1, SENSES.stamps[21])
    assert (stale.sigma_position_m[:2], stale.sigma_angle_rad[2]) == ((0.25, 0.25), 0.2)
    assert max(fresh.sigma_position_m) < 1e-6


@pytest.mark.parametrize("age_s", [0, 600])
def test_amcls_only_pose_outlasts_the_alignment(opened, age_s):
    streams = pub.imu()._replace(rows=range(100)), pub.amcl(range(1), age_s)
    navigator, rows = run(opened(*streams, imu=False, topics={"poses": "amcl_pose"}))
    assert rows["position_ned_m"][-1, :2] == pytest.approx([30, 20], abs=0.05)
    assert rows["roll_pitch_heading_deg"][-1, 2] == pytest.approx(40, abs=0.5)
    assert 0.2 < rows["sigma_position_ned_m"][-1, 0] < 0.5
    assert "ignored" not in said(navigator)


def assert_receiver(recording, has_velocity=True):
    fixes, velocities = of_kind(recording, m.GnssFix), of_kind(recording, m.GnssVelocity)
    places = np.array([(fix.latitude_deg, fix.longitude_deg, fix.altitude_m) for fix in fixes])
    assert (np.abs(places - LLA).max(axis=0) < [1e-7, 1e-7, 1e-3]).all()
    assert [fix.stamp_ns for fix in fixes] == SENSES.stamps
    assert {(fix.sigma_enu_m, fix.status, fix.sigma_vouched) for fix in fixes} == {
        ((0.5, 0.5, 1.0), 0, True)
    }
    if has_velocity:
        read = np.array([each.velocity_enu_mps for each in velocities[-40:]])
        assert read == pytest.approx(SENSES.velocity[-40:], abs=1e-5)
        assert velocities[-1].sigma_enu_mps == (0.25, 0.25, 0.5)


@pytest.mark.parametrize(
    ("stream", "form"),
    [
        (pub.gpsd(), "humble"),
        (pub.gpsd("gps_common/msg/GPSFix"), "ros1"),
        (pub.septentrio_ins(), "mcap"),
        (pub.septentrio(), "mcap"),
    ],
)
def test_a_receiver_gives_its_fixes_and_its_velocity(opened, stream, form):
    assert_receiver(opened(stream, form=form), stream.message_type != pub.POSE)


def test_a_speed_that_is_never_filled_in_is_not_rest(opened):
    def fill(message, row):
        pub.gpsd().fill(message, row)
        message.speed = message.track = message.err_speed = 0.0

    recording = opened(pub.gpsd()._replace(fill=fill))
    assert {type(each) for each in of_kind(recording, m.Aid)} == {m.GnssFix}


def renamed(text, **names):
    for old, new in names.items():
        text = text.replace(old, new)
    return text


DEGREES = GPS[GPS.index("float64 latitude") : GPS.index("float32 s_var")]
SCALED = GPS.replace(DEGREES, "int32 lat\nint32 lon\nint32 alt\nint32 alt_ellipsoid\n")
RELEASES = {
    "1.14": SCALED[: SCALED.index("bool rtcm_crc")],
    "1.16": GPS,
    "1.17": GPS.replace("float32 heading\n", "uint32 system_error\nfloat32 heading\n"),
}
UNRELEASED = GPS.replace("float64 latitude", "float64[5] more\nfloat64 latitude")
GNSS = renamed(GPS, _deg="", msl_m="msl", ellipsoid_m="ellipsoid", s_variance_m_s="speed_accuracy")
GNSS = renamed(GNSS, vel_n_m_s="vel_north", vel_e_m_s="vel_east", vel_d_m_s="vel_down")
NESTED = {
    "px4_msgs/msg/SensorGnss": "uint8 FIX_TYPE_NONE = 1\n" + GNSS,
    "px4_msgs/msg/VehicleGnss": "uint64 timestamp\nuint64 timestamp_sample\nSensorGnss receiver",
}


@pytest.mark.parametrize(
    ("kind", "definitions", "form"),
    [
        *((pub.SENSOR_GPS, {pub.SENSOR_GPS: text}, "humble") for text in RELEASES.values()),
        *((pub.SENSOR_GPS, {pub.SENSOR_GPS: UNRELEASED}, form) for form in ("mcap", "sqlite3")),
        ("px4_msgs/msg/VehicleGnss", NESTED, "mcap"),
    ],
    ids=[*RELEASES, "mcap", "sqlite3", "nested"],
)
def test_px4_in_each_release(opened, kind, definitions, form):
    streams = pub.px4_imu(), pub.px4_gnss(kind)
    recording = opened(*streams, form=form, definitions=definitions, imu=False)
    assert_receiver(recording)
    (block,) = of_kind(recording, m.ImuBlock)
    assert (block.stamp_ns.tolist(), recording.warnings) == (TRIP.imu.stamp_ns.tolist(), [])
    assert np.allclose([block.gyro, block.accel], [TRIP.imu.gyro, TRIP.imu.accel], atol=1e-5)


@pytest.mark.parametrize(
    ("text", "form"),
    [(UNRELEASED, "humble"), (renamed(GPS, fix_type="x"), "mcap")],
    ids=["length", "fields"],
)
def test_px4_of_an_unknown_release_is_named(opened, text, form):
    recording = opened(pub.px4_gnss(), form=form, definitions={pub.SENSOR_GPS: text})
    assert (list(recording.topics), of_kind(recording, m.Aid)) == (["imu"], [])
    assert "fit no known release" in recording.warnings[0]
    longer = {pub.COMBINED: driver_bags.DEFINITIONS[pub.COMBINED] + "float64 more"}
    with pytest.raises(InsError, match="fit no known release"):
        opened(pub.px4_imu(), form="humble", definitions=longer, imu=False)


def test_px4s_fix_types(opened):
    recording = opened(pub.px4_gnss(fix_type=lambda row: row)._replace(rows=range(9)))
    fixes = of_kind(recording, m.GnssFix)
    assert [row for row, fix in enumerate(fixes) if fix.status >= 0] == [2, 3, 4, 5, 6]
    assert [each.stamp_ns for each in of_kind(recording, m.GnssVelocity)] == SENSES.stamps[2:7]
    assert math.isnan(fixes[2].altitude_m)


def test_the_standard_type_comes_first_unless_a_driver_is_named(opened):
    assert opened(pub.px4_imu()).topics == {"imu": "/imu/data_raw"}
    named = opened(pub.px4_imu(), parameters={"imu.driver": "px4"})
    assert named.topics == {"imu": "/fmu/out/sensor_combined"}


def test_the_replay_takes_the_parameter_and_says_what_it_recognised(tmp_path, capsys):
    bag = driver_bags.write(tmp_path / "bag", [pub.px4_imu(), pub.px4_gnss(), pub.nmea("mast")])
    words = ["--set=heading.driver=nmea_navsat_driver", "--no-report", "--out", tmp_path / "out"]
    assert main(list(map(str, ["replay", bag, *words]))) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["alignment"]["heading"] == pytest.approx(40, abs=0.2)
    assert summary["end"]["position_ned"] == pytest.approx(SENSES.true_ned[-1], abs=0.5)
    assert [aid["rejected"] for aid in summary["aids"].values() if aid["received"]] == [0, 0, 0]
    assert "/heading comes from nmea_navsat_driver" in capsys.readouterr().out


def test_the_manual_has_every_driver():
    page = (Path(__file__).parents[2] / "docs/drivers.md").read_text()
    offered = {driver.name for driver in DRIVERS if driver.read}
    assert [name for name in offered if f"`{name}`" not in page] == []
