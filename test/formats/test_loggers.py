"""Each logger's file, made here from its own description, gives the same few measurements."""

import functools
import gzip
import json
import math
import struct
import sys
import zipfile

import numpy as np
import pytest

from ins_node.aids.heading import Heading
from ins_node.cli import main
from ins_node.config.parameters import Config
from ins_node.errors import InsError
from ins_node.formats.loggers import gpx, sentences
from ins_node.formats.recording.reader import open_recording
from ins_node.formats.table import files, lines
from ins_node.measurements import GnssFix, GnssVelocity, ImuBlock, MagneticField, Pressure

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
G, UNIX_S, NS = 9.80665, 1_700_000_000, 10**9  # 2023-11-14 22:13:20 UTC, a Tuesday
WEEK, WEEK_S = 2288, 2 * 86_400 + 80_000 + 18
GYRO, ACCEL = (0.1, 0.2, 0.3), (1.0, 2.0, 9.5)  # forward-left-up
DEGREES, IN_G = ",".join(map(str, np.degrees(GYRO))), ",".join(str(a / G) for a in ACCEL)
STEPS = range(12)  # of 10 ms
PLAIN = "time,gx,gy,gz,ax,ay,az"


def rows(pattern, start=0):
    """The pattern gets the row's number as k, and its time in s as t."""
    return [pattern.format(k=k + start, t=(k + start) / 100) for k in STEPS]


@pytest.fixture(autouse=True)
def no_geoid_model(monkeypatch, tmp_path):
    monkeypatch.setenv("PROJ_DATA", str(tmp_path / "proj"))


@pytest.fixture
def write(tmp_path):
    def write(name, *text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("\n".join(text) + "\n", encoding="utf-8")
        return tmp_path / name

    return write


def zipped(folder, inner="", method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(folder.with_suffix(".zip"), "w", method) as archive:
        for file in folder.rglob("*.*"):
            archive.write(file, inner + file.relative_to(folder).as_posix())
    return folder.with_suffix(".zip")


def imu_of(recording):
    """Stamps, and readings in SI units."""
    blocks = [one for one in recording if isinstance(one, ImuBlock)]
    gyro = math.radians(1) if recording.units.get("imu.gyro_unit") == "deg/s" else 1
    accel = G if recording.units.get("imu.accel_unit") == "g" else 1
    readings = [np.hstack([block.gyro * gyro, block.accel * accel]) for block in blocks]
    return np.concatenate([block.stamp_ns for block in blocks]), np.vstack(readings)


def assert_imu(recording, start_ns, name):
    stamps, readings = imu_of(recording)
    assert stamps.tolist() == [start_ns + k * 10**7 for k in STEPS]
    np.testing.assert_allclose(readings, [GYRO + ACCEL] * len(STEPS), rtol=1e-4)
    assert recording.formats(Config())[0]["format"].startswith(name)


def of_kind(recording, kind):
    return [one for one in recording if isinstance(one, kind)]


XSENS = "PacketCounter,SampleTimeFine,Acc_X,Acc_Y,Acc_Z,Gyr_X,Gyr_Y,Gyr_Z"
WIT = "Time,Device name,Chip Time()," + ",".join(
    f"{name} {axis}({unit})"
    for name, unit in (("Acceleration", "g"), ("Angular velocity", "°/s"))
    for axis in "XYZ"
)
OPENLOG = f"{','.join(str(a / G * 1e3) for a in ACCEL)},{DEGREES},"
MIDNIGHT = [f"23:59:59.{95 + k}" if k < 5 else f"00:00:00.{k - 5:02}" for k in STEPS]
TABLES = {
    "Xsens MT Manager: ticks that wrap": (
        ["// General information:", XSENS]
        + [f"{k},{(2**32 - 300 + 100 * k) % 2**32},1,2,9.5,0.1,0.2,0.3" for k in STEPS],
        (2**32 - 300) * 10**5,
    ),
    "Xsens MT Manager: ticks that wrap after a day": (
        ["// General information:", XSENS]
        + [f"{k},{(863_999_700 + 100 * k) % 864_000_000},1,2,9.5,0.1,0.2,0.3" for k in STEPS],
        863_999_700 * 10**5,
    ),
    "Xsens MT Manager: ticks that count beyond a day": (
        ["// General information:", XSENS]
        + [f"{k},{863_999_700 + 100 * k},1,2,9.5,0.1,0.2,0.3" for k in STEPS],
        863_999_700 * 10**5,
    ),
    "Xsens MT Manager: a counter that wraps": (
        ["// Update Rate: 100.0Hz", XSENS.replace(",", "\t")]
        + [f"{(65_530 + k) % 2**16}\t\t1\t2\t9.5\t0.1\t0.2\t0.3" for k in STEPS],
        65_530 * 10**7,
    ),
    "Xsens DOT": (
        ["sep=,", "DeviceTag:,left", "", XSENS, *rows(f"{{k}},{{k}}0000,1,2,9.5,{DEGREES}", 1)],
        10**7,
    ),
    "WitMotion: across midnight": (
        [WIT, *(f" {time},a, 2015-1-1 0:9:46.585,{IN_G},{DEGREES}," for time in MIDNIGHT)],
        86_399_950 * 10**6,
    ),
    "WitMotion: the chip's time": (
        [WIT, *rows(f"10:00:00.000,a,2023-11-14 22:13:20:{{k}}0,{IN_G},{DEGREES}")],
        UNIX_S * NS,
    ),
    "WitMotion: the app": (
        ["time,DeviceName,AccX(g),AccY(g),AccZ(g),AsX(°/s),AsY(°/s),AsZ(°/s)"]
        + rows(f"2023-11-14T22:13:20.{{k:02}},a,{IN_G},{DEGREES}"),
        UNIX_S * NS,
    ),
    "OpenLog Artemis": (
        ["rtcDate,rtcTime,aX,aY,aZ,gX,gY,gZ,", *rows(f"11/14/2023,22:13:20.{{k:02}},{OPENLOG}")],
        UNIX_S * NS,
    ),
    "OpenLog Artemis: day first, with microseconds": (
        ["rtcDate,rtcTime,micros,aX,aY,aZ,gX,gY,gZ,"]
        + rows(f"14/11/2023,22:13:20.00,{{k}}0000,{OPENLOG}", 7),
        UNIX_S * NS,
    ),
    "ros2 topic echo": (
        rows(
            "5,{k}0000000,imu,0,0,0,1" + ",0" * 9 + ",.1,.2,.3" + ",0" * 9 + ",1,2,9.5" + ",0" * 9
        ),
        5 * NS,
    ),
    "KF-GINS": (rows("{t} 0.001 -0.002 -0.003 0.01 -0.02 -0.095", 500), 5 * NS),
    "PSINS": (
        ["% PSINS-format SIMU log file.", "0 0 0 0 0 0", "34 108 380 5.0 10.0 10.0"]
        + [" ".join([str(math.degrees(1e-4) * 3600)] * 3) + " 100 100 100"]
        + rows("-20 10 30 -20 10 95"),
        5_010_000_000,
    ),
    "PX4": (
        [
            "timestamp,"
            + ",".join(f"{n}[{k}]" for n in ("gyro_rad", "accelerometer_m_s2") for k in "012")
        ]
        + rows("{k}0000,0.1,-0.2,-0.3,1,-2,-9.5", 1),
        10**7,
    ),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", TABLES)
def test_imu_tables(tmp_path, monkeypatch, name, encoding):
    if encoding == "utf-16":
        monkeypatch.setattr(lines, "_READ_BYTES", 300)  # clocks carry on from chunk to chunk
    text, start_ns = TABLES[name]
    (tmp_path / "log").write_bytes("\r\n".join([*text, ""]).encode(encoding))
    assert_imu(open_recording(tmp_path / "log"), start_ns, name.partition(":")[0])


def test_two_devices_in_one_table_must_be_chosen_between(write):
    both = f"0:0:0.{{k:02}},one,,0,0,1,0,0,0\n0:0:0.{{k:02}},two,,{IN_G},{DEGREES}"
    path = write("wit.csv", WIT, *rows(both))
    for topics in ({}, {"imu": "three"}):
        with pytest.raises(InsError, match=r"one, two\. Choose one, as in --imu-topic 'one'"):
            list(open_recording(path, topics=topics))
    assert_imu(open_recording(path, topics={"imu": "two"}), 0, "WitMotion")


def test_rates_with_no_header_are_not_taken_for_increments(write):
    with pytest.raises(InsError, match="--columns"):
        open_recording(write("imu.txt", *rows("{t} 0.1 0.2 0.3 1 2 -9.5")))


@pytest.fixture
def phone(write, tmp_path):
    def export(platform="android", standard="false", **sensors):
        for name, (x, y, z) in ({"Gyroscope": GYRO} | sensors).items():
            pattern = f"{UNIX_S}{{k:02}}0000000,{{t}},{z},{y},{x}"
            write(f"ride/{name}.csv", "time,seconds_elapsed,z,y,x", *rows(pattern))
        if platform:
            write(
                "ride/Metadata.csv", "version,platform,standardisation", f"3,{platform},{standard}"
            )
        (tmp_path / "ride/Annotation.csv").touch()
        return tmp_path / "ride"

    return export


@pytest.mark.parametrize(
    "settings",
    [
        {"platform": None, "TotalAcceleration": ACCEL, "Accelerometer": (0, 0, 0)},
        {"Accelerometer": (1, 2, 0), "Gravity": (0, 0, 9.5)},
        {"platform": "ios", "Accelerometer": (-1, -2, 0), "Gravity": (0, 0, -9.5)},
        {"platform": "ios", "standard": "true", "Accelerometer": (1, 2, 0), "Gravity": (0, 0, 9.5)},
        {"platform": "ios", "AccelerometerUncalibrated": [-a / G for a in ACCEL]},
    ],
)
def test_sensor_logger(phone, settings):
    folder = phone(**settings)
    for path in (folder, zipped(folder, "2023-11-14/")):
        assert_imu(open_recording(path), UNIX_S * NS, "Sensor Logger")


def test_a_phone_s_other_sensors_come_with_it(phone, write):
    folder = phone(TotalAcceleration=ACCEL, Magnetometer=(10, 20, -40))
    write(
        "ride/Barometer.csv",
        "time,seconds_elapsed,relativeAltitude,pressure",
        f"{UNIX_S * NS},0,0,990",
    )
    write(
        "ride/Location.csv",
        "time,seconds_elapsed,altitude,altitudeAboveMeanSeaLevel,latitude,longitude,"
        "horizontalAccuracy,verticalAccuracy",
        f"{UNIX_S * NS},0,547,500,48,11,4,6",
        f"{UNIX_S * NS + 1},0,547,500,48,11,4,-1",
        f"{UNIX_S * NS + 2},0,547,500,48,11,-1,-1",
    )
    recording = open_recording(zipped(folder))
    good, flat, none = of_kind(recording, GnssFix)
    assert good == GnssFix(UNIX_S * NS, 48, 11, 547, (4, 4, 6))
    assert (math.isnan(flat.altitude_m), flat.status, none.status) == (True, 0, -1)
    assert of_kind(recording, Pressure) == [Pressure(UNIX_S * NS, 99_000)]
    assert of_kind(recording, MagneticField)[0].field_tesla == pytest.approx((1e-5, 2e-5, -4e-5))
    assert recording.warnings == []
    assert of_kind(open_recording(folder, aids=["pressure"]), GnssFix) == []


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"Accelerometer": ACCEL}, "gravity removed. Record Accelerometer and Gravity"),
        ({"platform": None, "Accelerometer": ACCEL, "Gravity": ACCEL}, "no Metadata.csv"),
    ],
)
def test_a_phone_s_export_that_leaves_the_force_unknown(phone, settings, cause):
    folder = phone(**settings)
    with pytest.raises(InsError, match=cause):
        open_recording(folder)
    with pytest.raises(InsError, match="name the whole folder or zip"):
        open_recording(folder / "Gyroscope.csv")


def phyphox(write, name, unit, time_s, xyz):
    header = ";".join(['"Time (s)"', *(f'"{axis} ({unit})"' for axis in "XYZ")])
    cells = np.column_stack([time_s, np.broadcast_to(xyz, (len(time_s), 3))])
    return write(f"ride/{name}.csv", header, *(";".join(f"{x:.9E}" for x in row) for row in cells))


def test_phyphox_joins_sensors_on_their_own_stamps_and_keeps_pauses(write, monkeypatch):
    monkeypatch.setattr(lines, "_READ_BYTES", 2000)
    gyro_s = np.arange(300) / 100
    force_s = np.delete(np.arange(-1, 301) / 100 + 0.003, np.s_[100:150])
    phyphox(write, "Gyroskop", "rad/s", gyro_s, GYRO)
    phyphox(write, "Ohne g", "m/s^2", gyro_s, (0.1, 0, 0))
    path = phyphox(write, "Mit g", "m/s^2", force_s, np.add(ACCEL, force_s[:, None]))
    starts = ['"START";0.0;1700000000.0', '"PAUSE";2.0;1700000002.0', '"START";2.0;1700000060.0']
    write("ride/meta/time.csv", '"event";"experiment time";"system time"', *starts)
    stamps, readings = imu_of(open_recording(zipped(path.parent)))
    time_s = (stamps - UNIX_S * NS) / 1e9
    kept_s = gyro_s[((gyro_s < 0.985) | (gyro_s > 1.495)) & (gyro_s != 2)]  # gaps are not bridged
    np.testing.assert_allclose(time_s, kept_s + 58 * (kept_s > 2), atol=1e-6)
    np.testing.assert_allclose(readings[:, 3:], np.add(ACCEL, kept_s[:, None]), atol=1e-6)


def test_a_faster_accelerometer_is_averaged_so_that_vibration_does_not_alias(write):
    force_s = np.arange(500) / 500
    phyphox(write, "Gyroscope", "rad/s", np.arange(5, 95) / 100, GYRO)
    shaken = np.add(ACCEL, np.cos(2 * np.pi * 100 * force_s)[:, None])
    path = phyphox(write, "Accelerometer", "m/s^2", force_s, shaken)
    assert np.abs(imu_of(open_recording(path.parent))[1][:, 3:] - ACCEL).max() < 1e-6


def test_archives_are_held_to_the_limits(write, tmp_path, monkeypatch):
    folder = write("one/imu.csv", PLAIN, *rows("{t},0.1,0.2,0.3,1,2,9.5")).parent
    assert_imu(open_recording(zipped(folder)), 0, "table")
    whole = zipped(folder).read_bytes()
    (tmp_path / "cut.zip").write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InsError, match="damaged or cut-off zip"):
        open_recording(tmp_path / "cut.zip")
    with pytest.raises(InsError, match="another method than deflate"):
        open_recording(zipped(folder, method=zipfile.ZIP_BZIP2))
    write("one/long.csv", PLAIN)
    with pytest.raises(InsError, match=r"holds imu.csv, long.csv. Name one file"):
        open_recording(zipped(folder))
    write("one/long.csv", PLAIN, "1" * 3_000_000)
    with pytest.raises(InsError, match="line 2: it is longer than the limit"):
        open_recording(zipped(folder) / "long.csv")
    monkeypatch.setattr(files, "MAX_FILES", 1)
    with pytest.raises(InsError, match="more than 1 files"):
        open_recording(zipped(folder))


def ulog(topics):
    """Each topic is its format, a struct for that, and its rows."""
    messages = [(b"F", f"{name}:{fields}".encode()) for name, (fields, _, _) in topics.items()]
    for number, (name, (_, layout, values)) in enumerate(topics.items()):
        messages.append((b"A", struct.pack("<BH", 0, number) + name.encode()))
        messages += [(b"D", struct.pack(f"<H{layout}", number, *row)) for row in values]
    framed = (struct.pack("<H", len(body)) + kind + body for kind, body in messages)
    return b"ULog\x01\x12\x35\x01" + bytes(8) + b"".join(framed)


SENSOR_COMBINED = (
    "uint64_t timestamp;float[3] gyro_rad;float[3] accelerometer_m_s2;uint8_t gyro_clipping;",
    "Q6fB",
    [(10_000 * (k + 1), 0.1, -0.2, -0.3, 1, -2, -9.5, 0) for k in STEPS],
)


@pytest.mark.parametrize("as_tables", [False, True])
@pytest.mark.parametrize("topic", ["sensor_gnss", "vehicle_gnss", "sensor_gps"])
def test_px4_s_receivers_and_their_fix_types(tmp_path, topic, as_tables):
    ulog2csv = pytest.importorskip("pyulog.ulog2csv")
    place, motion = "{0} {1} altitude_msl{2} altitude_ellipsoid{2}", "eph epv {} {} {} {}"
    if topic == "sensor_gps":
        place = place.format("latitude_deg", "longitude_deg", "_m")
        motion = motion.format("s_variance_m_s", "vel_n_m_s", "vel_e_m_s", "vel_d_m_s")
    else:
        place = place.format("latitude", "longitude", "")
        motion = motion.format("speed_accuracy", "vel_north", "vel_east", "vel_down")
    times = "uint64_t timestamp;uint64_t timestamp_sample;"
    fields = times + "".join(f"double {name};" for name in f"{place} {motion}".split())
    fields += "uint8_t fix_type;bool vel_ned_valid;"
    kinds = [0, 1, 8, 2, 4, 6]  # with no 3, which would show that they count dimensions
    fix = (48.1, -11, 500, 547, 1, 2, 0.5, 3, 4, 5)
    values = [(10_000 * (k + 1), 0, *fix, kind, True) for k, kind in enumerate(kinds)]
    topics = {"sensor_combined": SENSOR_COMBINED, topic: (fields, "2Q10dB?", values)}
    if topic == "vehicle_gnss":  # it is published later than it was measured
        nested = [(row[0] + 90_000, row[0], row[0] + 80_000, *row[1:]) for row in values]
        topics[topic] = (times + "sensor_gnss receiver;", "4Q10dB?", nested)
        topics["sensor_gnss"] = (fields, "2Q10dB?", values[:1])
    (path := tmp_path / "log.ulg").write_bytes(ulog(topics))
    if as_tables:
        (tmp_path / "tables").mkdir()
        ulog2csv.convert_ulog2csv(str(path), None, str(path := tmp_path / "tables"), ",", 0, 0)
    recording = open_recording(path)
    fixes, velocities = of_kind(recording, GnssFix), of_kind(recording, GnssVelocity)
    assert [fix.status for fix in fixes] == [-1, -1, -1, 0, 0, 0]
    assert math.isnan(fixes[3].altitude_m)
    assert fixes[-1] == GnssFix(60_000_000, 48.1, -11, 547, (1, 1, 2))
    assert [one.velocity_enu_mps for one in velocities] == [(4, 3, -5)] * 3
    assert velocities[0].sigma_enu_mps[0] == 0.5
    assert recording.warnings == []


@pytest.mark.parametrize("zeros", [0, 4096])
@pytest.mark.parametrize("packed", [False, True])
def test_a_ulog_that_is_cut_off(tmp_path, packed, zeros):
    pytest.importorskip("pyulog")
    whole, path = ulog({"sensor_combined": SENSOR_COMBINED}), tmp_path / "log"
    whole, trailer = (gzip.compress(whole, 0), 8) if packed else (whole, 0)
    path.write_bytes(whole)
    assert_imu(recording := open_recording(path), 10**7, "PX4 ULog")
    assert recording.warnings == []
    for lost in range(trailer + 2, trailer + 38):  # of the last message's 38 bytes
        path.write_bytes(whole[:-lost] + bytes(zeros))
        recording = open_recording(path)
        np.testing.assert_allclose(imu_of(recording)[1], [GYRO + ACCEL] * 11, rtol=1e-6)
        assert recording.warnings == [f"{path} is cut off. The messages before that were used."]
    path.write_bytes(whole[:70] + bytes(zeros))
    with pytest.raises(InsError, match="is cut off"):
        open_recording(path)


def test_ulog(tmp_path):
    pytest.importorskip("pyulog")
    whole, real = ("lat", "lon", "alt", "alt_ellipsoid"), ("eph", "epv", "vel_n_m_s", "vel_e_m_s")
    fix = (481_000_000, -110_000_000, 500_000, 547_000, 1, 2, 3, 4)
    topics = {
        "sensor_combined": SENSOR_COMBINED,
        "vehicle_gps_position": (
            "uint64_t timestamp;"
            + "".join([*(f"int32_t {n};" for n in whole), *(f"float {n};" for n in real)])
            + "uint8_t fix_type;",
            "Q4i4fB",
            [(10_000, *fix, 1), (20_000, *fix, 3)],
        ),
    }
    (tmp_path / "log").write_bytes(ulog(topics))
    recording = open_recording(tmp_path / "log")
    assert_imu(recording, 10**7, "PX4 ULog")
    none, good = of_kind(recording, GnssFix)
    assert (none.status, good.status, good.sigma_enu_m) == (-1, 0, (1, 1, 2))
    assert (good.latitude_deg, good.longitude_deg, good.altitude_m) == pytest.approx(
        (48.1, -11, 547)
    )
    assert [one.velocity_enu_mps[:2] for one in of_kind(recording, GnssVelocity)] == [(4, 3)]
    (tmp_path / "log").write_bytes(ulog(topics)[:12])
    with pytest.raises(InsError, match="cannot be read as a ULog"):
        open_recording(tmp_path / "log")


def sentence(body):
    return f"${body}*{functools.reduce(int.__xor__, body.encode()):02X}"


def gga(time, quality=1, geoid="47.0"):
    return sentence(f"GNGGA,{time},4830.000,S,01115.000,W,{quality},9,0.8,500.0,M,{geoid},M,,")


def gns(time, modes):
    return sentence(f"GNGNS,{time},4830.000,S,01115.000,W,{modes},9,0.8,500.0,47.0,,,V")


RMC = sentence("GPRMC,221320.00,A,4830.000,S,01115.000,W,10.0,90.0,141123,,,A")
POS = "latitude(deg) longitude(deg) height(m) Q ns sdn(m) sde(m) sdu(m)"
POS_ROW = "-48.5 -11.25 547 1 9 1 2 3"
POINT = '<trkpt lat="-48.5" lon="-11.25"><ele>500</ele><time>2023-11-14T23:13:20+01:00</time>'
GPX = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<gpx version="1.1"><wpt lat="1" lon="2"/><trk><trkseg>'
    f"{POINT}<geoidheight>47</geoidheight></trkpt></trkseg></trk></gpx>"
)
FIXES = {
    "NMEA": ([gga("221319.00", 0), gga("221320.00"), RMC], (2.4, 2.4, 4.8)),
    "NMEA: no date": ([gga("221320.00", 4)], (0.04, 0.04, 0.08)),
    "NMEA: stated errors": (
        [f"NMEA,{RMC},17", gga("221320.00"), sentence("GNGST,221320.00,9,9,9,9,1,2,3")],
        (2, 1, 3),
    ),
    "NMEA: GNS": (
        [
            *(gns("221318.00", "NNN"), gns("221319.00", "EE")),
            *(gns("221320.00", "AFN"), sentence("GPGNS,221320.00,,,,,,5,,,,1.0,23"), RMC),
        ],
        (0.4, 0.4, 0.8),
    ),
    "NMEA: GNS with a fix that GPS alone lacks": (
        [gga("221320.00", 0), gns("221320.00", "NA")],
        (2.4, 2.4, 4.8),
    ),
    "GPX": ([GPX], None),
    "RTKLIB: GPS time": ([f"%  GPST  {POS}", f"2023/11/14 22:13:38.000 {POS_ROW}"], (2, 1, 3)),
    "RTKLIB: weeks": ([f"%  GPST  {POS}", f"{WEEK} {WEEK_S}.000 {POS_ROW}"], (2, 1, 3)),
    "RTKLIB: Japan, with commas": (
        [f"%  JST,{POS.replace(' ', ',')}", f"2023/11/15 07:13:20.000,{POS_ROW.replace(' ', ',')}"],
        (2, 1, 3),
    ),
    "RTKLIB: minutes and seconds": (
        [
            "%  UTC  " + POS.replace("deg", "d'\""),
            "2023/11/14 22:13:20 -48 30 0 -11 14 60 547 1 9 1 2 3",
        ],
        (2, 1, 3),
    ),
    "KF-GINS": ([f"{WEEK_S + k} -48.5 -11.25 547 1 2 3" for k in range(3)], (2, 1, 3)),
    "ros2 topic echo": ([f"{UNIX_S},0,gps,0,1,-48.5,-11.25,547,4,0,0,0,1,0,0,0,9,2"], (2, 1, 3)),
    "table: sides, units in cells, and a date": (
        [
            "DATE,TIME,VALID,LATITUDE,N/S,LONGITUDE,E/W,HEIGHT",
            "2023/11/14,22:13:19,No fix,1,N,1,E,0 m",
            "2023/11/14,22:13:20,SPS,48.5,S,11.25,W,547 m",
        ],
        None,
    ),
    "table: sides in cells, and two heights": (
        ["time,lat,lon,Altitude,Altitude WGS84,hAcc,vAcc", f"{UNIX_S},48.5S,11.25W,500,547,2,3"],
        (2, 2, 3),
    ),
    "table: the geoid": (["time,lat,lon,alt,geoid_sep", f"{UNIX_S},-48.5,-11.25,500,47"], None),
}


@pytest.fixture
def beside(write):
    def recording(path, start_s=UNIX_S, key="gnss"):
        imu = write("imu.csv", PLAIN, *rows("{t:.2f},0,0,0,0,0,9.8", 100 * start_s))
        return open_recording(imu, **{key: path})

    return recording


@pytest.mark.parametrize("name", FIXES)
def test_fixes(write, beside, name):
    if library := {"NME": "pynmea2", "GPX": "gpxpy"}.get(name[:3]):
        pytest.importorskip(library)
    text, sigmas = FIXES[name]
    recording = beside(write("fixes", *text))
    fix = next(fix for fix in of_kind(recording, GnssFix) if fix.status >= 0)
    assert fix.status == {"NMEA: no date": 2, "NMEA: GNS": 2}.get(name, 0)
    assert fix.stamp_ns == UNIX_S * NS
    assert (fix.latitude_deg, fix.longitude_deg, fix.altitude_m) == pytest.approx(
        (-48.5, -11.25, 547)
    )
    assert fix.sigma_enu_m == pytest.approx(sigmas)
    assert recording.formats(Config())[1]["format"].startswith(name.partition(":")[0])
    assert [warning for warning in recording.warnings if "no zone" not in warning] == []


def test_rtklib_in_ecef(write, beside):
    pyproj = pytest.importorskip("pyproj")
    x, y, z = pyproj.Transformer.from_crs(4979, 4978).transform(-48.5, -11.25, 547)
    header = "%  GPST  x-ecef(m) y-ecef(m) z-ecef(m) Q ns sdx(m) sdy(m) sdz(m)"
    (fix,) = of_kind(
        beside(write("a.pos", header, f"{WEEK} {WEEK_S} {x} {y} {z} 1 9 1 2 2")), GnssFix
    )
    assert (fix.latitude_deg, fix.longitude_deg, fix.altitude_m) == pytest.approx(
        (-48.5, -11.25, 547)
    )
    assert fix.sigma_enu_m == pytest.approx((3, 3, 3))


def test_dated_fixes_join_an_imu_that_counts_seconds_of_the_week(write):
    imu = write("imu.txt", *rows("{t:.2f} 0 0 0 0 0 -0.098", 100 * WEEK_S))
    recording = open_recording(imu, gnss=write("a.pos", *FIXES["RTKLIB: GPS time"][0]))
    assert [fix.stamp_ns for fix in of_kind(recording, GnssFix)] == [WEEK_S * NS]


def test_nmea_among_binary_messages_and_across_midnight(tmp_path, beside, monkeypatch):
    pytest.importorskip("pynmea2")
    monkeypatch.setattr(sentences, "_READ_BYTES", 150)
    dated = sentence("GPRMC,000000.00,A,4830.000,S,01115.000,W,10.0,90.0,151123,,,A")
    damaged = gga("000001.00").replace("4830", "4930"), gga("000002.00")[:-20]
    text = [gga("235959.00"), gga("000000.00"), dated, *damaged, gga("000003.00")]
    (tmp_path / "log").write_bytes(
        b"".join(b"\xb5b\0\0\0\x01\xff" + s.encode() + b"\r\n" for s in text)
    )
    recording = beside(tmp_path / "log", UNIX_S + 6400)
    assert [fix.stamp_ns / NS - UNIX_S for fix in of_kind(recording, GnssFix)] == [6399, 6400, 6403]
    assert recording.warnings[0].startswith("2 sentences")
    (velocity,) = of_kind(beside(tmp_path / "log", UNIX_S + 6400, "velocity"), GnssVelocity)
    assert velocity.velocity_enu_mps[:2] == pytest.approx((18_520 / 3600, 0))


def test_nmea_s_headings_take_the_time_before_them(write, beside):
    pytest.importorskip("pynmea2")
    text = [
        sentence("HEHDT,1.0,T"),  # no time yet
        *(RMC, sentence("GPHDT,40.5,T"), gga("221320.00"), sentence("GPHDT,2.0,T")),
        *(gga("221321.00", 0), sentence("GNTHS,0.0,A")),
        *(gga("221322.00"), sentence("GNTHS,3.0,V"), gga("221323.00"), sentence("GNTHS,4.0,E")),
        *(gga("221324.00"), sentence("GPHDT,,T")),
        *(gga("221325.00"), gga("221326.00")[:-9], sentence("GPHDT,5.0,T")),
        *(gga("221327.00"), sentence("GNTHS,6.0,A").replace("6.0", "7.0")),
        *(sentence("GPZDA,221328.00,14,11,2023,,"), sentence("HEHDT,359.9,T")),
    ]
    recording = beside(path := write("log", *text), key="heading")
    assert of_kind(recording, Heading) == [
        Heading((UNIX_S + second) * NS, degrees)
        for second, degrees in [(0, 40.5), (1, 0), (8, 359.9)]
    ]
    assert recording.warnings == [f"2 sentences in {path} are damaged, and were left out."]
    assert "--heading" in beside(path).formats(Config())[1]["notes"][-1]
    for alone in (text[0], RMC):
        with pytest.raises(InsError, match="no valid HDT or THS sentence after one that tells"):
            beside(write("log", alone), key="heading")


def test_fix_types_of_u_blox_in_openlog(write, beside):
    header = "rtcDate,rtcTime,gps_Lat,gps_Long,gps_FixType"
    text = [f"11/14/2023,22:13:2{k}.00,481000000,110000000,{k}" for k in (0, 1, 4, 5)]
    fixes = of_kind(beside(write("log", header, *text)), GnssFix)
    assert [fix.status for fix in fixes] == [-1, -1, 0, -1]


def test_a_table_s_fix_types_keep_their_meaning_through_an_outage(write, beside, monkeypatch):
    monkeypatch.setattr(lines, "_READ_BYTES", 100)
    text = [f"{UNIX_S + k},48,11,{1 if k else 3}" for k in STEPS]
    fixes = of_kind(beside(write("log", "time,lat,lon,fix_type", *text)), GnssFix)
    assert [fix.status for fix in fixes] == [0] + [-1] * 11


TIMES = [f"22:13:{20 + k}" for k in STEPS]
LOGS = {
    "NMEA": "".join(gga(time.replace(":", "")) + "\r\n" for time in TIMES),
    "NMEA with no sums": "".join(gga(time.replace(":", ""))[:-3] + "\r\n" for time in TIMES),
    "GPX": '<gpx version="1.1"><trk><trkseg>'
    + "".join(
        f"{POINT.replace('23:13:20+01:00', time)}<geoidheight>47</geoidheight></trkpt>"
        for time in TIMES
    ),
    "RTKLIB": f"%  UTC  {POS}\n" + "".join(f"2023/11/14 {time} {POS_ROW}\n" for time in TIMES),
}


@pytest.mark.parametrize("zeros", [0, 4096])
@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("name", LOGS)
def test_fixes_that_are_cut_off_lose_only_the_last(tmp_path, beside, name, packed, zeros):
    if library := {"NME": "pynmea2", "GPX": "gpxpy"}.get(name[:3]):
        pytest.importorskip(library)
    data = gzip.compress(LOGS[name].encode(), 0)[:-8] if packed else LOGS[name].encode()
    (tmp_path / "log").write_bytes(data[:-9] + bytes(zeros))
    recording = beside(tmp_path / "log")
    assert [fix.altitude_m for fix in of_kind(recording, GnssFix)] == [547] * 11
    (warning,) = recording.warnings
    assert "is cut off" in warning


def test_gpx_with_many_prefixes(write, beside):
    pytest.importorskip("gpxpy")
    again = GPX.replace("<trk>", '<p:a xmlns:p="u"/>' * 1000 + "<trk>")  # as some apps do
    assert len(of_kind(beside(write("a.gpx", again)), GnssFix)) == 1
    many = "".join(f' xmlns:p{k}="u{k}"' for k in range(20_000))
    for text in (GPX.replace("<gpx", f"<gpx{many}"), GPX.replace("<trk>", f"<!--{many}--><trk>")):
        with pytest.raises(InsError, match="more than 200 XML prefixes"):
            beside(write("a.gpx", text))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GPX.replace("<gpx", '<!DOCTYPE gpx [<!ENTITY a "b">]><gpx'), "line 2: GPX has no DOCTYPE"),
        (GPX.replace("<trk>", "<a>" * 40 + "</a>" * 40 + "<trk>"), "limited to 32 levels"),
        (GPX.replace("<trk>", " " * 3000 + "<trk>"), "the limit for a GPX file"),
        (GPX.replace("</ele>", ""), "line 2: not valid XML"),
        (GPX.replace("trkpt", "rtept"), "no track points with a time"),
    ],
    ids=["entities", "depth", "size", "syntax", "no track"],
)
def test_gpx_is_held_to_the_limits(tmp_path, beside, monkeypatch, text, cause):
    pytest.importorskip("gpxpy")
    monkeypatch.setattr(gpx, "MAX_BYTES", 2000)
    (tmp_path / "a.gpx.gz").write_bytes(gzip.compress(text.encode()))
    with pytest.raises(InsError, match=cause):
        beside(tmp_path / "a.gpx.gz")


def test_gpx_that_is_cut_off(write, beside):
    pytest.importorskip("gpxpy")
    recording = beside(write("a.gpx", GPX.replace("</trkseg></trk></gpx>", POINT[:40])))
    assert (len(of_kind(recording, GnssFix)), "cut off" in recording.warnings[0]) == (1, True)


@pytest.mark.parametrize(
    ("library", "text"), [("gpxpy", GPX), ("pynmea2", RMC)], ids=["GPX", "NMEA"]
)
def test_a_missing_library_is_named(write, tmp_path, monkeypatch, capsys, library, text):
    monkeypatch.setitem(sys.modules, library, None)
    words = ["replay", write("imu.csv", PLAIN), "--gnss", write("fixes", text), "--out", tmp_path]
    assert main(list(map(str, words))) == 1
    assert f"pip install {library}" in capsys.readouterr().err


def test_the_replay_says_how_it_took_a_file(write, tmp_path, capsys):
    path = write("imu.txt", *(f"{5 + k / 50:.2f} 0 0 0 0 0 -0.196" for k in range(50)))
    words = ["replay", path, "--out", tmp_path, "--no-report", "--set", "alignment.duration=0.5"]
    assert main(list(map(str, words))) == 0
    (taken,) = json.loads((tmp_path / "summary.json").read_text())["formats"]
    assert (taken["format"], taken["units"]["dvel"]) == ("KF-GINS", "m/s")
    printed = capsys.readouterr().out
    for words in ("KF-GINS", "forward-right-down", "dtheta in rad", "GPS seconds of the week"):
        assert words in printed


def test_heights_above_the_sea_are_named_or_converted_as_proj_does(write, beside, tmp_path):
    pyproj = pytest.importorskip("pyproj")
    places = [(48.3, 11.7), (-33.1, 179.9), (5.5, -179.2), (-89.5, -70.0)]
    text = [f"{UNIX_S + k},{lat},{lon},500" for k, (lat, lon) in enumerate(places)]
    path = write("gnss.csv", "time,lat,lon,alt_msl", *text)
    recording = beside(path)
    assert {fix.altitude_m for fix in of_kind(recording, GnssFix)} == {500}
    assert "are above the sea" in recording.warnings[0]
    assert recording.formats(Config())[1]["heights"] == "above the sea, not converted"

    grid = write("proj/egm96_15.gtx")
    values = np.random.default_rng(1).uniform(-80, 80, (19, 36)).astype(">f4")
    grid.write_bytes(struct.pack(">4d2i", -90, -180, 10, 10, 19, 36) + values.tobytes())
    shift = pyproj.Transformer.from_pipeline(f"+proj=vgridshift +grids={grid} +multiplier=1")
    recording = beside(path)
    expected = [shift.transform(lon, lat, 500)[2] for lat, lon in places]
    assert [fix.altitude_m for fix in of_kind(recording, GnssFix)] == pytest.approx(expected)
    assert recording.warnings == []
