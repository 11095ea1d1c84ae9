"""An IMU whose driver takes gravity out, and gives its orientation."""

import dataclasses

import numpy as np
import pytest
from driving import assert_same, run, said, seconds, simulated
from scipy.spatial.transform import Rotation

from ins_node.cli import main
from ins_node.formats.recording.reader import open_recording
from ins_node.formats.recording.stretch import samples

G = 9.80665
ON = {"imu.gravity_removed": True}


@pytest.fixture(scope="module")
def raw():
    return simulated("drive", "consumer", 20, rate_hz=25).imu


def without_gravity(imu, g=G):
    """By an orientation that wanders anywhere: only what the driver took out matters."""
    steps = np.random.default_rng(0).normal(0, 0.02, (len(imu.stamp_ns), 3))
    attitude = Rotation.from_rotvec(np.cumsum(steps, axis=0) / 5) * Rotation.from_euler("z", 1.0)
    accel = imu.accel * g / G - attitude.inv().apply([0, 0, g])
    return dataclasses.replace(imu, accel=accel, orientation=np.roll(attitude.as_quat(), 1, axis=1))


@pytest.mark.parametrize(("unit", "g"), [("m/s^2", G), ("g", 1.0)])
def test_it_navigates_as_the_raw_readings_do(raw, unit, g):
    navigator, rows = run([without_gravity(raw, g)], ON | {"imu.accel_unit": unit})
    assert_same(rows, run([raw])[1], 1e-6, 1e-8)
    assert "gravity_removed" not in said(navigator)


def test_without_the_parameter_the_refusal_names_it(raw):
    navigator, rows = run([dataclasses.replace(without_gravity(raw), accel=raw.accel - [0, 0, G])])
    assert len(rows) == 0
    assert "imu.gravity_removed" in navigator.status.fault


def wrongly(imu, fault):
    removed, count = without_gravity(imu), len(imu.stamp_ns)
    changes = {
        "included": {"accel": imu.accel},
        "none": {"orientation": None},
        "zeros": {"orientation": np.zeros((count, 4))},
        "nan": {"orientation": np.full((count, 4), np.nan)},
        "unfilled": {"orientation": np.tile([1.0, 0, 0, 0], (count, 1)), "gyro": imu.gyro + 0.3},
    }
    return dataclasses.replace(removed, **changes[fault])


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("included", "still include gravity"),
        ("none", "without an orientation"),
        ("zeros", "without an orientation"),
        ("nan", "without an orientation"),
        ("unfilled", "does not fill it in"),
    ],
)
def test_a_wrong_setting_is_named_however_the_samples_are_cut(raw, fault, cause):
    imu = samples(wrongly(raw, fault), 0, 150)
    whole, rows = run([imu], ON)
    singly, _ = run([samples(imu, i, i + 1) for i in range(150)], ON)
    assert len(rows) == 0
    assert cause in whole.status.fault
    assert (singly.status.fault, singly.status.samples_dropped) == (
        whole.status.fault,
        whole.status.samples_dropped,
    )


def test_a_few_samples_without_an_orientation_are_only_dropped(raw):
    imu = without_gravity(raw)
    imu.orientation[[0, 1, 300]] = 0
    navigator, _ = run([imu], ON)
    assert (navigator.status.state, navigator.status.samples_dropped) == ("navigating", 3)
    assert navigator.notices["imu_no_orientation"].count == 3


@pytest.mark.parametrize("columns", [11, 7])
def test_from_a_table(raw, tmp_path, capsys, columns):
    imu = without_gravity(raw)
    names = [
        "time",
        "gyro_x",
        "gyro_y",
        "gyro_z",
        "accel_x",
        "accel_y",
        "accel_z",
        "qw",
        "qx",
        "qy",
        "qz",
    ][:columns]
    rows = np.column_stack([seconds(imu) + 100, imu.gyro, imu.accel, imu.orientation])[:, :columns]
    np.savetxt(tmp_path / "imu.csv", rows, "%.9f", ",", header=",".join(names), comments="")
    if columns == 11:
        shifted = dataclasses.replace(raw, stamp_ns=raw.stamp_ns - raw.stamp_ns[0] + 100 * 10**9)
        assert_same(run(open_recording(tmp_path / "imu.csv"), ON)[1], run([shifted])[1], 1e-3, 1e-4)
    else:
        words = [tmp_path / "imu.csv", "--set=imu.gravity_removed=true", "--out", tmp_path / "out"]
        assert main(["replay", *map(str, words)]) == 1
        assert "qw, qx, qy and qz" in capsys.readouterr().err


def test_a_real_bag_levels_as_its_own_solution_does(data):
    """It was played 20 times too fast, and marks its readings as absent."""
    pytest.importorskip("rosbags")
    timing = {"imu.ignore_covariance": True, "imu.stamp_source": "rate", "imu.rate": 125}
    navigator, rows = run(open_recording(data / "bags/gravity_removed.bag"), ON | timing)
    assert navigator.status.state == "navigating"
    assert rows["roll_pitch_heading_deg"][-1, :2] == pytest.approx([-0.897, -0.692], abs=0.03)
    assert np.abs(rows["position_ned_m"]).max() < 0.05
