"""Real recordings with known answers, on the grade presets and the defaults alone."""

import numpy as np
import pytest
from driving import PURE, run, said

from benchmarks import field_trials as trials
from ins_node.measurements import ImuBlock

pytestmark = pytest.mark.usefixtures("shared")
VQF_INCLINATION = {"02": 0.43, "07": 1.02, "16": 0.54}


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
