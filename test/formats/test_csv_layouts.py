"""The columns and units that other tools write."""

import math

import numpy as np
import pytest

from ins_node.errors import InsError
from ins_node.formats.recording.reader import open_recording
from ins_node.measurements import GnssFix, ImuBlock, MagneticField, WheelSpeed

HEADER = "time,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z"
INCREMENTS = "time,dtheta_x,dtheta_y,dtheta_z,dvel_x,dvel_y,dvel_z"
STAMP_NS = 1403636579758555392


@pytest.fixture
def write(tmp_path):
    def write(*lines, name="imu.csv"):
        (tmp_path / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / name

    return write


def imu_fields(prefix, separator):
    fields = ("angular_velocity", "linear_acceleration")
    return ",".join(f"{prefix}{field}{separator}{axis}" for field in fields for axis in "xyz")


LAYOUTS = {
    "euroc": (
        "#timestamp [ns],"
        + ",".join(
            [f"w_RS_S_{a} [rad s^-1]" for a in "xyz"] + [f"a_RS_S_{a} [m s^-2]" for a in "xyz"]
        ),
        f"{STAMP_NS},1,2,3,4,5,6",
    ),
    "rostopic": (
        "%time,field.header.seq,field.header.stamp,field.header.frame_id,field.orientation.x,"
        + imu_fields("field.", "."),
        f"{STAMP_NS + 7},0,{STAMP_NS},imu_link,0.5,1,2,3,4,5,6",
    ),
    "plotjuggler": (
        "__time,/odom/header/stamp,/imu/header/stamp," + imu_fields("/imu/", "/"),
        "1403636579.7,1403636579.6,,,,,,,",
        "1403636579.8,,1403636579.758555392,1,2,3,4,5,6",
    ),
    "plotjuggler with split stamps": (
        "__time,/imu/header/stamp/nanosec,/imu/header/stamp/sec," + imu_fields("/imu/", "/"),
        "1403636579.8,758555392.000000,1403636579.000000,1,2,3,4,5,6",
    ),
    "plotjuggler's CSV toolbox": (
        "time,/gps/header/stamp/nanosec,/gps/header/stamp/sec,/imu/header/stamp/nanosec,"
        "/imu/header/stamp/sec,/imu/angular_velocity_covariance/[0;0],"
        + imu_fields("/imu/", "/")
        + ",/imu/header/frame_id",
        "1403636579.700000,1e+08,1403636579,,,,,,,,,,",
        "1403636579.800000,,,758555392,1403636579,1e-06,1,2,3,4,5,6,imu_link",
    ),
    "short names": ("t ax ay az gx gy gz", "1403636579.758555392 4 5 6 1 2 3"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_imu_layouts(write, layout):
    (block,) = open_recording(write(*LAYOUTS[layout]))
    assert block.stamp_ns.tolist() == [STAMP_NS]
    assert (block.gyro.tolist(), block.accel.tolist()) == ([[1, 2, 3]], [[4, 5, 6]])


def test_plotjuggler_keeps_the_absent_mark(write):
    header = f"time,{imu_fields('/imu/', '/')},/imu/linear_acceleration_covariance/[0;0]"
    path = write(header, "1.00,1,2,3,4,5,6,0", "1.01,1,2,3,4,5,6,-1")
    assert [block.marked_absent for block in open_recording(path)] == [False, True]


def test_one_plotjuggler_export_gives_the_imu_and_the_wheels(write):
    path = write(
        f"time,/imu/header/stamp/nanosec,/imu/header/stamp/sec,{imu_fields('/imu/', '/')},"
        "/odom/twist/covariance/[0;0],/odom/twist/twist/linear/x",
        "1.000000,,,,,,,,,0.25,2",
        "1.020000,1e+07,1,1,2,3,4,5,6,,",
    )
    speed, block = open_recording(path, speed=path)
    assert speed == WheelSpeed(10**9, 2.0, 0.5)
    assert (block.stamp_ns[0], block.receive_ns[0]) == (1_010_000_000, 1_020_000_000)


def test_rostopic_keeps_arrival_and_the_absent_mark(write):
    header = f"%time,field.header.stamp,{imu_fields('field.', '.')}"
    path = write(
        header + ",field.linear_acceleration_covariance0",
        "70,0,1,2,3,4,5,6,0",
        "80,0,1,2,3,4,5,6,-1",
    )
    blocks = [(b.receive_ns.tolist(), b.marked_absent) for b in open_recording(path)]
    assert blocks == [([70], False), ([80], True)]


@pytest.mark.parametrize("topic", ["/imu/", "imu/"])
@pytest.mark.parametrize("recorder", ["time", "__time"])
def test_an_export_gives_arrival_and_skips_other_topics_alike(write, recorder, topic):
    header = f"{recorder},{topic}header/stamp,{imu_fields(topic, '/')}"
    (block,) = open_recording(write(header, "1.25,,,,,,,", "1.75,1.5,1,2,3,4,5,6"))
    assert block.stamp_ns.tolist() == [1_500_000_000]
    assert block.receive_ns.tolist() == [1_750_000_000]


def test_an_export_of_two_imus_needs_the_topic(write):
    header = f"__time,{imu_fields('/a/', '/')},{imu_fields('/b/', '/')}"
    path = write(header, "1.5,1,1,1,1,1,1,2,2,2,2,2,2")
    with pytest.raises(InsError, match=r"'/a/angular_velocity/x' and '/b/.*--imu-topic"):
        open_recording(path)
    (block,) = open_recording(path, topics={"imu": "/b"})
    assert block.gyro.tolist() == [[2, 2, 2]]


def with_units(gyro, accel):
    return ",".join(
        ["time", *(f"gyro_{a}{gyro}" for a in "xyz"), *(f"accel_{a}{accel}" for a in "xyz")]
    )


@pytest.mark.parametrize(
    ("gyro", "accel", "units"),
    [
        ("", "", {}),
        (" [deg/s]", " [g]", {"imu.gyro_unit": "deg/s", "imu.accel_unit": "g"}),
        (" (°/s)", " (m/s²)", {"imu.gyro_unit": "deg/s", "imu.accel_unit": "m/s^2"}),
        ("_dps", "_g", {"imu.gyro_unit": "deg/s", "imu.accel_unit": "g"}),
        ("_rad_s", "_mps2", {"imu.gyro_unit": "rad/s", "imu.accel_unit": "m/s^2"}),
    ],
)
def test_stated_units_are_reported_and_not_applied(write, gyro, accel, units):
    recording = open_recording(write(with_units(gyro, accel), "0.5,1,2,3,4,5,6"))
    assert recording.units == units
    assert next(iter(recording)).gyro.tolist() == [[1, 2, 3]]


def test_units_that_are_unknown_or_mixed_are_refused(write):
    with pytest.raises(InsError, match="line 1: the accel columns are in ft/s2"):
        open_recording(write(with_units("", " [ft/s^2]")))
    with pytest.raises(InsError, match="in deg/s and rad/s"):
        open_recording(write(with_units("[deg/s]", "").replace("deg", "rad", 1)))


def test_milliseconds_are_not_taken_for_seconds(write):
    with pytest.raises(InsError, match=r"time \[ms\]"):
        list(open_recording(write(HEADER, *(f"{10 * i},0,0,0,0,0,9.8" for i in range(9)))))


@pytest.mark.parametrize(
    ("stamps_ms", "spans_ms"),
    [
        ([10, 20, 30, 45, 50, 70, 80, 90], [10, 10, 10, 15, 5, 20, 10, 10]),
        ([10, 20, 30, 40, 500, 510, 510, 520, 530], [10] * 9),
        ([20 * ((i + 1) // 2) for i in range(41)], [10] * 41),
        ([70 * (i // 7) + i % 7 / 1000 for i in range(71)], [10] * 71),
    ],
    ids=["uneven", "lost rows and a duplicate", "pairs", "bursts"],
)
def test_increments_become_mean_rates(write, stamps_ms, spans_ms):
    rows = [f"{t / 1e3:.6f},{d * 1e-4},0,0,0,0,{d * 9.8e-3}" for t, d in zip(stamps_ms, spans_ms)]
    (block,) = open_recording(write(INCREMENTS, *rows))
    np.testing.assert_allclose(block.gyro[:, 0], [0.1] * len(rows), rtol=1e-12)
    np.testing.assert_allclose(block.accel[:, 2], 9.8, rtol=1e-12)


def test_increments_need_an_interval(write):
    with pytest.raises(InsError, match="times that rise"):
        list(open_recording(write(INCREMENTS, "0,0,0,0,0,0,0.1", "0,0,0,0,0,0,0.1")))


ONE = 10**9
AIDS = [
    (
        "gnss",
        ["time,latitude,longitude,altitude,sigma_north,sigma_east,sigma_up", "1,45,7,300,1,2,3"],
        GnssFix(ONE, 45, 7, 300, (2, 1, 3)),
    ),
    ("gnss", ["time,lat,lon,alt [ft],sdn,sde", "1,45,7,1000,0,"], GnssFix(ONE, 45, 7, 304.8)),
    (
        "gnss",
        [
            "%time,field.status.status,field.latitude,field.longitude,field.altitude,"
            + ",".join(f"field.position_covariance{i}" for i in range(9)),
            f"{ONE},-1,45,7,300,4,0,0,0,9,0,0,0,16",
        ],
        GnssFix(ONE, 45, 7, 300, (2, 3, 4), -1),
    ),
    ("speed", ["time,speed", "0.5,", "1,-2.5"], WheelSpeed(ONE, -2.5)),
    ("speed", ["time,Speed (km/h),sigma [m/s]", "1,36,0.5"], WheelSpeed(ONE, 10, 0.5)),
    ("speed", ["time,speed_mph", "1,1"], WheelSpeed(ONE, 0.44704)),
    ("mag", ["time,mx [µT],my [µT],mz [G]", "1,1,2,1"], MagneticField(ONE, (1e-6, 2e-6, 1e-4))),
]


@pytest.mark.parametrize(("kind", "lines", "expected"), AIDS)
def test_aid_layouts(write, kind, lines, expected):
    imu = write(HEADER, "1.0,0,0,0,0,0,9.8")
    aid, _ = open_recording(imu, **{kind: write(*lines, name="aid.csv")})
    assert aid == expected


def test_a_fix_needs_no_altitude(write):
    gnss = write("time,latitude,longitude", "1,45,7", name="gnss.csv")
    fix, _ = open_recording(write(HEADER, "1.0,0,0,0,0,0,9.8"), gnss=gnss)
    assert math.isnan(fix.altitude_m)
    assert (fix.latitude_deg, fix.sigma_enu_m) == (45, None)


def test_the_real_car_recording(data):
    recording = open_recording(data / "car/imu.csv.gz", gnss=data / "car/gnss.csv")
    measurements = list(recording)
    blocks = [m for m in measurements if isinstance(m, ImuBlock)]
    imu = np.loadtxt(data / "car/imu.csv.gz", delimiter=",", skiprows=1)
    assert blocks[0].stamp_ns[:2].tolist() == [1752003261729000000, 1752003261739003000]
    np.testing.assert_array_equal(
        np.vstack([np.hstack([b.gyro, b.accel]) for b in blocks]), imu[:, 1:]
    )
    assert len(measurements) - len(blocks) == 2197
    assert (recording.warnings, recording.fraction_done) == ([], 1)
