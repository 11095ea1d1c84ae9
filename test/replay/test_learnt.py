"""learnt.yaml, against vehicles whose faults are known."""

import dataclasses

import numpy as np
import pytest
import yaml
from driving import attitude_error, changed, horizontal_error, live, mounted, run, simulated
from faults import during, moved
from scipy.spatial.transform import Rotation

from ins_node.cli import main
from ins_node.config.parameter_file import ParameterFile
from ins_node.config.schema import flatten
from ins_node.inertial.sensor import GRADES
from ins_node.measurements import StaticTransform
from ins_node.simulator.sensor_errors import corrupt

CAR = {"vehicle": "wheeled", "imu.grade": "industrial"}


def loaded(folder):
    file = ParameterFile(folder / "learnt.yaml")
    assert not list(file.mixed_lists())
    return file.values(pytest.fail)


def drive(**settings):
    return simulated("drive", "industrial", 150, **settings)


@pytest.mark.long
@pytest.mark.parametrize("from_tf", [False, True])
def test_mounting_scale_and_delay_are_kept_and_help(replayed, from_tf):
    trip = drive(wheel_scale=1.04)
    stated = Rotation.from_euler("xyz", [180, 0, 90], degrees=True)
    true = Rotation.from_euler("xyz", [0, 2, -3], degrees=True) * stated
    late = [dataclasses.replace(fix, stamp_ns=fix.stamp_ns + 80_000_000) for fix in trip.fixes]
    imu = mounted(trip.imu, true, frame_id="imu")
    measurements, given = list(live(imu, [*late, *trip.speeds], size=250)), dict(CAR)
    if from_tf:
        q = tuple(np.roll(stated.as_quat(), 1))
        measurements.insert(0, StaticTransform("base_link", "imu", (0.0, 0.0, 0.0), q))
    else:
        given["imu.mount_rpy"] = [180, 0, 90]
    folder, summary = replayed(measurements, given, report=False)
    kept = loaded(folder)
    assert summary["learnt"].keys() == {"imu.mount_rpy", "wheel.scale", "gnss.delay"}
    assert kept == CAR | summary["learnt"] | {"gnss.delay_is_estimate": True}
    found = Rotation.from_euler("xyz", kept["imu.mount_rpy"], degrees=True)
    assert np.degrees((found * true.inv()).magnitude()) < 0.3
    assert kept["wheel.scale"] == pytest.approx(1 / 1.04, abs=0.003)
    assert kept["gnss.delay"] == pytest.approx(0.08, abs=0.02)

    first, second = (run(measurements, each)[1] for each in (given, kept))
    errors_m = [horizontal_error(rows, trip.truth).mean() for rows in (first, second)]
    assert errors_m[1] < errors_m[0]
    # Either clock may be the wrong one, so knowing the delay must not make it surer.
    sigmas_m = [rows["sigma_position_ned_m"][-1] for rows in (first, second)]
    assert sigmas_m[1] == pytest.approx(sigmas_m[0], rel=0.1)
    assert np.abs(attitude_error(second, trip.truth)[-1]).max() < 0.5
    again, summary = replayed(measurements, kept, report=False)
    assert (summary["learnt"], summary["warnings"]) == ({}, [])
    assert loaded(again) == kept


@pytest.mark.long
def test_a_vehicle_that_is_as_stated_teaches_nothing(replayed):
    trip = drive()
    folder, summary = replayed(
        list(live(trip.imu, [*trip.fixes, *trip.speeds], size=250)), CAR, report=False
    )
    assert {"wheel_scale", "mount_yaw_deg", "gnss_delay_s"} <= summary["estimates"].keys()
    assert loaded(folder) == CAR


@pytest.mark.long
@pytest.mark.parametrize(("noisy_from_s", "lasts"), [(0, True), (115, False)])
def test_only_noise_that_lasts_is_kept(replayed, noisy_from_s, lasts):
    clean, noisy = drive(gnss_sigma_m=0.3), drive(gnss_sigma_m=2.0)
    fixes = clean.fixes[:noisy_from_s] + noisy.fixes[noisy_from_s:]
    fixes = [dataclasses.replace(fix, sigma_enu_m=(0.3, 0.3, 0.6)) for fix in fixes]
    measurements = list(live(clean.imu, fixes, size=100))
    folder, summary = replayed(measurements, report=False)
    assert summary["estimates"]["gnss_position_sigma"]["value"] > 1.0
    assert summary["learnt"] == ({"gnss.least_sigma": pytest.approx(2, abs=0.5)} if lasts else {})
    if lasts:
        assert any("scatter" in warning for warning in summary["warnings"])
        assert replayed(measurements, loaded(folder), report=False)[1]["warnings"] == []


@pytest.mark.long
def test_nothing_is_learnt_with_the_axes_wrong(replayed):
    trip = drive(wheel_scale=1.04)
    imu = mounted(trip.imu, Rotation.from_euler("z", 90, degrees=True))
    _, summary = replayed(list(live(imu, [*trip.fixes, *trip.speeds], size=250)), CAR, report=False)
    assert (summary["verdict"]["level"], summary["learnt"]) == ("error", {})


def test_the_file_is_typed_for_ros_and_leaves_out_the_units_of_a_table(tmp_path):
    source = tmp_path / "imu.csv"
    rows = "".join(f"{i / 20},0,0,0,0,0,1\n" for i in range(1, 100))
    source.write_text("time,gx,gy,gz,ax [g],ay [g],az [g]\n" + rows)
    words = ["replay", str(source), "--no-report", "--out"]
    assert main([*words, str(tmp_path / "a"), "--set=imu.mount_xyz=[1, 0, 0.5]"]) == 0
    document = yaml.safe_load((tmp_path / "a/learnt.yaml").read_text())
    kept = flatten(document["/**"]["ros__parameters"])
    assert repr(kept) == "{'imu.mount_xyz': [1.0, 0.0, 0.5]}"
    assert main([*words, str(tmp_path / "b"), "--config", str(tmp_path / "a/learnt.yaml")]) == 0
    first, second = ((tmp_path / name / "trajectory.csv").read_text() for name in "ab")
    assert first == second


@pytest.mark.long
@pytest.mark.parametrize(("until_s", "lasts"), [(60, False), (1500, True)])
def test_only_a_wander_of_the_biases_that_lasts_is_kept(replayed, until_s, lasts):
    trip = simulated("drive", None, 1500, rate_hz=20, gnss_sigma_m=0.02, gnss_rate_hz=5)
    sound, true_mg = GRADES["consumer"], 20 * GRADES["consumer"].accel_bias_instability
    steady = corrupt(trip.imu, sound)
    wandering = corrupt(trip.imu, dataclasses.replace(sound, accel_bias_instability=true_mg))
    rows = np.minimum(np.arange(len(steady.accel)), until_s * 20)
    imu = changed(steady, accel=steady.accel + (wandering.accel - steady.accel)[rows])
    measurements = list(live(imu, trip.fixes, size=500))
    _, summary = replayed(measurements, {"imu.grade": "consumer"}, report=False)
    assert any("wander" in warning for warning in summary["warnings"])
    if lasts:
        assert true_mg / 2 < summary["learnt"]["imu.accel_bias_instability"] < true_mg * 2
    else:
        assert "imu.accel_bias_instability" not in summary["learnt"]


@pytest.mark.long
def test_a_late_imu_is_learnt_and_the_next_run_is_on_the_receivers_clock(replayed):
    trip = drive(gnss_sigma_m=0.02)
    imu = changed(trip.imu, stamp_ns=trip.imu.stamp_ns + 80_000_000)
    measurements = list(live(imu, trip.fixes, size=250))
    folder, summary = replayed(measurements, CAR, report=False)
    assert summary["learnt"] == {"imu.delay": pytest.approx(0.08, abs=0.004)}
    assert replayed(measurements, loaded(folder), report=False)[1]["learnt"] == {}
    stated, sound = (
        run(measurements, CAR | {"imu.delay": 0.08})[1],
        run([*trip.fixes, trip.imu], CAR)[1],
    )
    assert np.array_equal(stated["stamp_ns"], sound["stamp_ns"])
    assert np.abs(stated["position_ned_m"] - sound["position_ned_m"])[-2000:].mean() < 0.02


@pytest.mark.long
def test_fixes_that_were_distrusted_say_nothing_of_the_imus_delay(replayed):
    trip = drive(gnss_sigma_m=0.02)
    imu = changed(trip.imu, stamp_ns=trip.imu.stamp_ns + 80_000_000)
    fixes = during(trip.fixes, 100, 110, lambda fix: moved(fix, north_m=60))
    _, summary = replayed(list(live(imu, fixes, size=250)), CAR, report=False)
    assert "gnss_position_distrusted" in summary["counts"]
    assert summary["estimates"]["gnss_delay_s"]["value"] < -0.05
    assert "imu.delay" not in summary["learnt"]
