"""Real recordings with known answers, on the grade presets and the defaults alone."""

import numpy as np
import pytest
from driving import PURE, both, run, said
from scipy.spatial.transform import Rotation

from benchmarks import field_trials as trials
from ins_node.measurements import GnssFix, ImuBlock, Pressure

pytestmark = pytest.mark.usefixtures("shared")
VQF_INCLINATION = {"02": 0.43, "07": 1.02, "16": 0.54}
# Slow and fast translation, taps, a vibrating phone, and a magnet nearby
VQF_IN_TRAVEL = {"10": 0.299, "15": 0.471, "25": 0.382, "27": 0.370, "29": 1.063}


@pytest.mark.parametrize(("duration", "tolerance"), [(300, 0.05), (60, 0.25)])
def test_laser_gyro_finds_north(duration, tolerance):
    blocks = [
        b for b in trials.read("laser_gyro/imu.csv.gz") if b.stamp_ns[0] < (duration + 1) * 1e9
    ]
    result = run(blocks, trials.LASER | {"alignment.duration": duration})[0].alignment
    assert result.heading_source == "gyrocompass"
    assert result.heading == pytest.approx(90.60, abs=tolerance)
    if duration == 300:
        assert (result.roll, result.pitch) == pytest.approx((0.311, 0.802), abs=0.02)


@pytest.mark.long
def test_laser_gyro_sigma_is_honest_in_every_minute():
    blocks = trials.read("laser_gyro/imu.csv.gz")
    whole = [np.concatenate([getattr(b, f) for b in blocks]) for f in ("stamp_ns", "gyro", "accel")]
    for at in range(0, 180_000, 6000):
        minute = ImuBlock(*(column[at : at + 6002] for column in whole))
        result = run([minute], trials.LASER | {"alignment.duration": 60})[0].alignment
        assert result.heading_source == "gyrocompass", at
        assert abs(result.heading - 90.60) < min(3 * result.heading_sigma, 0.3), at


@pytest.mark.long
def test_laser_gyro_pure_inertial_and_the_polynomial_is_no_worse():
    settings = PURE | {"alignment.duration": 600, "hold_altitude": True}
    classical = trials.laser_distance_m(settings | {"mechanization.scheme": "runge_kutta"})[-1]
    assert trials.laser_distance_m(settings)[-1] < min(300, 1.01 * classical)


@pytest.mark.long
def test_laser_gyro_stays_put_with_aiding():
    assert trials.laser_distance_m({}).max() < 0.1


@pytest.mark.long
@pytest.mark.parametrize(("vehicle", "limit_m"), [("wheeled", 4.5), ("free", 9.0)])
def test_car_outages(vehicle, limit_m):
    results = {s: trials.car_outages({"vehicle": vehicle}, s) for s in trials.CAR_OUTAGE_STARTS_S}
    errors_m, within = np.transpose(list(results.values()))
    assert results[90][0] < limit_m
    assert np.sqrt(np.mean(errors_m**2)) < limit_m
    assert within.min() >= 9


@pytest.mark.long
@pytest.mark.parametrize("trial", trials.TRIALS)
def test_handheld_inclination(trial):
    assert trials.handheld(trial, {"vehicle": "handheld"})[0] < VQF_INCLINATION[trial]
    assert trials.handheld(trial, {})[0] < 1.5 * VQF_INCLINATION[trial]


def handheld_errors(name, from_s=0):
    """Of tilt and of heading, and the sigma of tilt, in degrees, with the IMU alone."""
    blocks = trials.read(f"{name}/imu.csv.gz")
    whole = [np.concatenate([getattr(b, f) for b in blocks]) for f in ("stamp_ns", "gyro", "accel")]
    kept = whole[0] >= whole[0][0] + from_s * 10**9
    rows = run([ImuBlock(*(column[kept] for column in whole))], {"vehicle": "handheld"})[1]
    times, optical = rows["stamp_ns"] / 1e9, trials.read_table(f"{name}/reference.csv.gz")
    optical = optical[(optical["time"] >= times[0]) & (optical["time"] <= times[-1])]
    rows = rows[np.searchsorted(times, optical["time"] - 1e-4)]
    angles = rows["roll_pitch_heading_deg"] * [1, -1, -1] + [0, 0, 90]
    true = Rotation.from_quat(np.column_stack([optical[f"q{axis}"] for axis in "xyzw"]))
    x, y, z, w = (Rotation.from_euler("xyz", angles, degrees=True) * true.inv()).as_quat().T
    tilt, heading = 2 * np.arcsin(np.hypot(x, y)), np.unwrap(2 * np.arctan2(z, w))
    return np.degrees(tilt), np.degrees(heading), rows["sigma_roll_pitch_heading_deg"][:, 1]


@pytest.mark.long
def test_handheld_inclination_on_every_kind_of_motion():
    found, peer = {}, VQF_INCLINATION | VQF_IN_TRAVEL
    for trial, vqf in peer.items():
        tilt, _, sigma = handheld_errors(f"handheld_{trial}")
        found[trial] = np.sqrt(np.mean(tilt**2))
        assert found[trial] < 1.15 * vqf, trial
        assert np.mean(tilt > 3 * sigma) < 0.01, trial
    assert sum(found.values()) < sum(peer.values())


@pytest.mark.long
@pytest.mark.parametrize("from_s", [0, 20, 40, 60])
def test_a_walk_that_starts_in_motion(from_s):
    tilt, heading, sigma = handheld_errors("tumvi_room1", from_s)
    assert np.sqrt(np.mean(tilt**2)) < 1.31  # VQF's, from the start
    assert np.mean(tilt > 3 * sigma) < 0.01
    assert np.ptp(heading) < 20


@pytest.mark.long
@pytest.mark.parametrize("name", ["handheld_07", "handheld_16", "car", "highway", "laser_gyro"])
def test_sound_recordings_raise_no_false_alarm(name):
    navigator, _ = run(trials.read(f"{name}/imu.csv.gz"))
    assert navigator.status.samples_dropped == 0
    assert set(navigator.notices) <= {"no_heading", "position_lost", "started_in_motion"}


@pytest.mark.long
def test_handheld_whole_orientation():
    parameters = {"vehicle": "handheld", "magnetometer.enabled": True}
    assert np.mean([trials.handheld(trial, parameters)[1] for trial in trials.TRIALS]) < 1.29


def test_highway_on_wheel_speed():
    assert trials.highway_share() < 0.015


def test_highway_attitude_is_within_its_sigmas():
    errors_deg, sigmas_deg = trials.highway_attitude()
    assert (np.abs(errors_deg) < 3 * sigmas_deg).all()
    assert np.abs(errors_deg[:, :2]).max() < 1


def smoothed(folder, parameters, **side_files):
    return both(trials.read(f"{folder}/imu.csv.gz", **side_files), parameters)[1]


@pytest.mark.long
def test_the_smoothed_highway_has_its_speed_from_the_first_sample():
    sides = {"gnss": "gnss.csv", "speed": "speed.csv"}
    first = smoothed("highway", {"vehicle": "wheeled"}, **sides)[0]
    wheels_mps = trials.read_table("highway/speed.csv")["speed"][0]
    assert np.linalg.norm(first["velocity_ned_mps"]) == pytest.approx(wheels_mps, abs=0.3)


@pytest.mark.long
def test_the_smoothed_car_knows_its_heading_while_it_is_still_parked():
    rows = smoothed("car", {}, gnss="gnss.csv")
    parked, moving = rows["sigma_roll_pitch_heading_deg"][[0, 4000], 2]
    assert parked < 2 * moving < 2


def test_rover_finds_its_heading():
    pytest.importorskip("rosbags")
    navigator, misses_m = trials.rover()
    assert navigator.alignment.heading_source == "gnss"
    assert np.isfinite(misses_m).mean() > 0.98
    assert np.sqrt(np.nanmean(misses_m**2)) < 3


@pytest.mark.parametrize("parameters", [{}, {"vehicle": "wheeled"}])
def test_turtlebot(parameters):
    pytest.importorskip("rosbags")
    navigator, path_share = trials.turtlebot(parameters)
    result = navigator.alignment
    assert (np.hypot(result.roll, result.pitch) < 2, result.heading_source) == (True, "none")
    assert navigator.status.mounting_source == "tf_static"
    assert "frames.base_link" in said(navigator)
    assert path_share == pytest.approx(1, abs=0.05)


@pytest.mark.long
def test_a_shaken_quadcopter_keeps_its_height_with_no_sensor_of_it():
    """Its vibration shifts the vertical accelerometer, so that the IMU is sure of a climb."""
    navigator, rows = run(trials.read("quad/imu.csv.gz", gnss="gnss.csv"))
    assert np.abs(rows["velocity_ned_mps"][:, 2]).max() < 20
    assert (np.abs(rows["position_ned_m"][:, 2]) < 4 * rows["sigma_position_ned_m"][:, 2]).all()
    assert rows["sigma_position_ned_m"][:, 2].max() < 200
    assert navigator.status.aids["gnss_position"].rejected < 100


@pytest.mark.long
def test_a_barometer_does_not_steer_a_quadcopter_through_an_outage():
    flight = trials.read("quad/imu.csv.gz", gnss="gnss.csv", pressure="pressure.csv")
    kept = [
        one
        for one in flight
        if not (isinstance(one, GnssFix) and one.stamp_ns > 108e9) and np.min(one.stamp_ns) < 123e9
    ]
    with_it, without = (
        run([one for one in kept if not isinstance(one, kind)])[1][-1]["position_ned_m"][:2]
        for kind in ((), Pressure)
    )
    assert np.linalg.norm(with_it - without) < 20  # the sigma by then
