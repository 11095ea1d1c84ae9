"""Tables of no known logger: the flag that maps them, and the doubts that they raise."""

import re
import shlex

import numpy as np
import pytest

from ins_node.config.parameters import Config
from ins_node.errors import InsError
from ins_node.formats.recording.reader import open_recording
from ins_node.measurements import GnssFix, ImuBlock

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
IMU = "time,gx,gy,gz,ax,ay,az"


@pytest.fixture
def write(tmp_path):
    def write(name, header, *columns):
        rows = np.column_stack(np.broadcast_arrays(*columns))
        np.savetxt(tmp_path / name, rows, "%.15g", ",", header=header, comments="")
        return tmp_path / name

    return write


@pytest.fixture
def imu(write):
    return write("imu.csv", IMU, np.arange(20) / 100, 0, 0, 0, 0, 0, 9.8)


@pytest.mark.parametrize(
    "header",
    [
        "millis,AcclX,AcclY,AcclZ,RotX,RotY,RotZ",
        "Uptime,X-axis accel,Y-axis accel,Z-axis accel,Roll rate,Pitch rate,Yaw rate",
        "# tick,a1,a2,a3,g1,g2,g3",
        "time,ax,ay,az,gx,gy,gz",
        "",
    ],
)
def test_the_refusal_s_guess_can_be_pasted(write, header):
    path = write("imu.csv", header, 5000 + 10 * np.arange(20), 10, 20, 990, 1, 2, 3)
    with pytest.raises(InsError) as refusal:
        list(open_recording(path))
    flag, text = shlex.split(str(refusal.value).partition("guess: ")[2])
    recording = open_recording(path, columns={"imu": text})
    (block,) = recording
    assert (flag, block.stamp_ns[1]) == ("--columns", 5_010_000_000)
    assert recording.units == {"imu.gyro_unit": "deg/s", "imu.accel_unit": "g"}
    np.testing.assert_allclose([*block.gyro[0], *block.accel[0]], [1, 2, 3, 0.01, 0.02, 0.99])


def test_the_flag_takes_signs_factors_and_a_rate_and_finds_the_rest_by_name(write):
    path = write("imu.csv", "gx,gy,gz,a,b,c", np.zeros(3), 0, 7, 100, 200, 300)
    text = "time=row [0.02 s], accel_x=b [0.01 g], accel_y=-4 [0.01 g], accel_z=c [0.01 g]"
    (block,) = open_recording(path, columns={"imu": text})
    assert block.stamp_ns.tolist() == [0, 20_000_000, 40_000_000]
    assert (block.gyro[0].tolist(), block.accel[0].tolist()) == ([0, 0, 7], [2, -1, 3])


def test_an_aid_s_refusal_names_its_own_flag(write, imu):
    path = write("gnss.csv", "sec,GPS_Lat,GPS_Lng,GPS_Alt", np.arange(3), 48e7, 11e7, 500)
    with pytest.raises(
        InsError, match=r"--gnss-columns 'time=sec \[s\], latitude=GPS_Lat.*=GPS_Alt"
    ):
        open_recording(imu, gnss=path)
    text = "time=sec, latitude=GPS_Lat [1e-7 deg], longitude=GPS_Lng [1e-7 deg], altitude=4 [ft]"
    assert next(iter(open_recording(imu, gnss=path, columns={"gnss": text}))) == GnssFix(
        0, 48, 11, 152.4
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("gyro", "is not NAME=COLUMN"),
        ("gyro_w=gx", "'gyro_w' is not one of the names: time"),
        ("gyro_x=nope", "names the column 'nope', which .* lacks"),
        ("gyro_x=8", "names the column '8'"),
        ("gyro_x=", "no column for gyro_x"),
        ("time=row", "give time a unit"),
        ("time=row [? s]", r"fill in the \? of time"),
        ("gyro_x=gx [rpm]", "are in rpm"),
    ],
)
def test_a_wrong_flag_is_refused(imu, text, cause):
    with pytest.raises(InsError, match=cause):
        open_recording(imu, columns={"imu": text})


def test_a_date_that_reads_two_ways_is_not_guessed(imu, tmp_path):
    (path := tmp_path / "gnss.csv").write_text("Date,Time,lat,lon\n01/02/1970,00:00:01,48,11\n")
    with pytest.raises(InsError, match=r"line 2: .* --gnss-columns 'date=Date \[mdy\]' or"):
        open_recording(imu, gnss=path)
    for order, days in (("mdy", 1), ("dmy", 31)):
        recording = open_recording(imu, gnss=path, columns={"gnss": f"date=Date [{order}]"})
        (fix,) = (one for one in recording if isinstance(one, GnssFix))
        assert fix.stamp_ns == (days * 86_400 + 1) * 10**9


@pytest.mark.parametrize(
    ("title", "cure"),
    [
        *(
            (title, "--gnss-columns")
            for title in ("HDOP", "pos_error", "Altitude2", "n/s", "datum")
        ),
        ("Heading", "--gnss-columns"),
        ("vel_n", "--gnss-velocity"),
        ("mag_x", "--mag"),
        ("Device ID", "several sensors"),
        *((title, None) for title in ("temperature", "note", "satellites", "battery status")),
    ],
)
def test_a_column_that_may_matter_and_is_not_used_gets_a_warning(write, imu, title, cure):
    path = write("gnss.csv", f"time,lat,lon,{title}", np.arange(1), 48, 11, 7)
    warnings = open_recording(imu, gnss=path).warnings
    assert [title in warning and cure in warning for warning in warnings] == [True] * bool(cure)


def test_a_column_that_another_input_uses_gets_none(write):
    path = write("all.csv", f"{IMU},lat,lon", np.arange(3) / 100, 0, 0, 0, 0, 0, 9.8, 48, 11)
    assert "'lat', 'lon'" in open_recording(path).warnings[0]
    assert open_recording(path, gnss=path).warnings == []


def test_a_column_that_rules_out_every_fix_is_named_and_can_be_left_out(write, imu):
    path = write("gnss.csv", "time,lat,lon,quality", np.arange(3), 48, 11, 0)
    for text, status in (("", -1), ("valid=", 0)):
        recording = open_recording(imu, gnss=path, columns={"gnss": text})
        assert {one.status for one in recording if isinstance(one, GnssFix)} == {status}
        assert ("--gnss-columns valid=" in "".join(recording.warnings)) == bool(status)


def test_a_table_that_only_resembles_a_logger_s_keeps_its_units_and_time(write):
    time_s = 7 + np.arange(9) / 100
    path = write("a.csv", "time,device name,wx,wy,wz,ax,ay,az", time_s, 1, 0, 0, 0, 0, 0, 9.8)
    assert open_recording(path).units == {}
    header = "time,SampleTimeFine,Gyr_X,Gyr_Y,Gyr_Z,Acc_X,Acc_Y,Acc_Z"
    (block,) = open_recording(write("b.csv", header, time_s, 100 * np.arange(9), 0, 0, 0, 0, 0, 9))
    assert block.stamp_ns[0] == 7 * 10**9


def test_an_imu_s_orientation_comes_along(write):
    path = write(
        "imu.csv", f"{IMU},quat_x,quat_y,quat_z,quat_w", [0], 0, 0, 0, 0, 0, 0, 0.6, 0, 0, 0.8
    )
    (block,) = (one for one in open_recording(path) if isinstance(one, ImuBlock))
    assert block.orientation.tolist() == [[0.8, 0.6, 0, 0]]


def test_an_empty_column_is_called_that(imu, tmp_path):
    (path := tmp_path / "baro.csv").write_text("time,pressure,temperature\n0,,20\n1,,20\n")
    with pytest.raises(InsError, match="has rows, but nothing in them under pressure"):
        list(open_recording(imu, pressure=path))


@pytest.fixture
def drive(write):
    """Two minutes at 10 m/s, with the IMU on its side. The receiver runs for longer."""

    def warnings(offset_s, seed=0, gyro_seed=None, delay_s=None):
        time_s = np.arange(-400, 2600) / 20

        def rate(seed):
            return np.interp(time_s, time_s[::100], np.random.default_rng(seed).normal(0, 0.15, 30))

        own = (time_s >= 0) & (time_s < 120)
        turning = rate(seed if gyro_seed is None else gyro_seed)[own]
        imu = write("imu.csv", IMU, time_s[own], 0, turning, 0, 0, 9.8, 0)
        track = np.cumsum(0.5 * np.exp(1j * np.cumsum(rate(seed)) / 20))[::20] / 111_000
        track += np.random.default_rng(seed).normal(0, 0.3 / 111_000, (150, 2)) @ [1, 1j]
        gnss = write(
            "gnss.csv", "time,lat,lon", time_s[::20] + offset_s, track.imag, 9 + track.real
        )
        recording = open_recording(imu, gnss=gnss)
        list(recording.with_arrivals(Config.from_parameters({"gnss.delay": delay_s})))
        return [warning for warning in recording.warnings if "seems to be" in warning]

    return warnings


@pytest.mark.parametrize("offset_s", [3.0, -7.5, 18.0, 3600.0])
def test_an_offset_between_tables_is_found_from_the_turns(drive, offset_s):
    (warning,) = drive(offset_s)
    delay_s = float(re.search(r"set gnss\.delay to (\S+)\.$", warning)[1])
    assert delay_s == pytest.approx(offset_s, abs=0.3)
    assert drive(offset_s, delay_s=delay_s) == []


@pytest.mark.parametrize("seed", range(5))
def test_no_offset_is_made_up(drive, seed):
    assert drive(0.3, seed) == []
    assert drive(0.0, seed, gyro_seed=seed + 10) == []


def test_an_offset_is_found_from_the_ends_where_nothing_turns(write):
    imu = write("imu.csv", IMU, np.arange(600) / 10, 0, 0, 0, 0, 0, 9.8)
    recording = open_recording(imu, speed=write("speed.csv", "time,speed", np.arange(60) + 18.0, 1))
    list(recording)
    assert "ahead of the IMU's: it both starts and ends that much later" in recording.warnings[0]
