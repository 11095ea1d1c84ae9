"""`ins calibrate`, on readings bent by known iron."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ins_node import Config
from ins_node.analysis.calibration.fit import fit
from ins_node.cli import main
from ins_node.config.parameter_file import read_parameter_file
from ins_node.errors import InsError

EARTH = np.array([0.0, 21.6e-6, -43.0e-6])  # east, north, up: near Zurich
HARD = np.array([32e-6, -19e-6, 12e-6])
SOFT = np.array([[1.08, 0.04, -0.02], [0.04, 0.95, 0.03], [-0.02, 0.03, 1.0]])
FLAT_SOFT = np.array([[1.08, 0.04, 0], [0.04, 0.93, 0], [0, 0, 1]])


def bent(attitudes, soft=SOFT, seed=0):
    noise = np.random.default_rng(seed).normal(0, 2e-7, (len(attitudes), 3))
    return attitudes.inv().apply(EARTH) @ soft + HARD + noise


def circling(degrees, rocking_deg=0.0, rest=2000):
    yaw = np.concatenate([np.zeros(rest), np.linspace(0, degrees, 1000)])
    rock = np.random.default_rng(5).normal(0, rocking_deg, (len(yaw), 2))
    return Rotation.from_euler("xyz", np.column_stack([rock, yaw]), degrees=True)


def worst_heading_deg(hard, soft, attitudes, true_soft):
    clean = attitudes.inv().apply(EARTH) @ true_soft + HARD
    east, north, _ = attitudes.apply((clean - hard) @ soft).T
    return np.degrees(np.abs(np.arctan2(east, north))).max()


@pytest.mark.parametrize("seed", range(3))
def test_a_tumble_gives_hard_and_soft_iron_despite_a_passing_magnet(seed):
    attitudes = Rotation.random(1500, random_state=seed)
    readings = bent(attitudes, seed=seed)
    readings[300:450] += np.linspace(10e-6, 200e-6, 150)[:, None]
    found = fit(readings)
    assert found.hard_iron == pytest.approx(HARD, abs=1e-7)
    assert found.soft_iron @ SOFT == pytest.approx(
        np.eye(3) * np.linalg.det(SOFT) ** (1 / 3), abs=3e-3
    )
    assert found.coverage > 0.95
    assert not found.sound[np.linalg.norm(found.readings - HARD, axis=1) > 60e-6].any()


@pytest.mark.parametrize(("rocking_deg", "within_deg"), [(0, 0.3), (2, 2.0)])
def test_a_circle_gives_the_iron_in_its_plane(rocking_deg, within_deg):
    found = fit(bent(circling(360, rocking_deg), FLAT_SOFT))
    assert found.is_flat and found.has_soft_iron
    assert (
        worst_heading_deg(found.hard_iron, found.soft_iron, circling(360), FLAT_SOFT) < within_deg
    )


def test_half_a_circle_gives_hard_iron_alone():
    found = fit(bent(circling(190), np.eye(3)))
    assert not found.has_soft_iron
    assert found.soft_iron == pytest.approx(np.eye(3))
    assert found.hard_iron[:2] == pytest.approx(HARD[:2], abs=2e-7)


@pytest.mark.parametrize(
    ("readings", "cause"),
    [
        (bent(circling(90)), "did not cover enough: only about [23].% of a circle"),
        (bent(circling(20)), "did not cover enough|hardly turned"),
        (bent(circling(0, 8)), "did not cover enough|hardly turned"),
        (bent(circling(0)), "hardly turned"),
        (bent(circling(0)).round(6), "different readings"),
        (np.tile(HARD, (100, 1)), "different readings"),
        (np.outer(np.arange(1, 100), [1e-6, 0, 0]), "hardly turned"),
    ],
)
def test_too_little_motion_is_refused(readings, cause):
    with pytest.raises(InsError, match=cause):
        fit(readings)


def calibrate(folder, readings, *words):
    time_s = 1.7e9 + np.arange(len(readings)) / 50
    imu = np.column_stack([time_s, np.tile([0, 0, 0, 0, 0, 9.8], (len(time_s), 1))])
    for name, header, rows in (
        ("imu", "time,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z", imu),
        ("mag", "time,mag_x,mag_y,mag_z", np.column_stack([time_s, readings])),
    ):
        np.savetxt(folder / f"{name}.csv", rows, "%.14g", ",", header=header, comments="")
    files = [str(folder / "imu.csv"), "--mag", str(folder / "mag.csv")]
    return main(["calibrate", *files, "--out", str(folder / "out"), *words])


def written(folder):
    return Config.from_parameters(read_parameter_file(folder / "out/params.yaml"))


def test_the_command_writes_parameters_that_mend_the_heading(tmp_path, capsys):
    attitudes = Rotation.random(800, random_state=1)
    assert calibrate(tmp_path, bent(attitudes), "--set", "vehicle=handheld") == 0
    assert "Hard iron  3" in capsys.readouterr().out
    config = written(tmp_path)
    own = config.magnetometer
    assert own.enabled and config.vehicle == "handheld"
    hard = np.array(own.hard_iron) * 1e-6
    assert worst_heading_deg(hard, np.array(own.soft_iron), attitudes, SOFT) < 0.5
    assert (tmp_path / "out/calibration.png").read_bytes().startswith(b"\x89PNG")


def test_the_model_gives_the_vertical_iron_of_a_ground_robot(tmp_path, capsys):
    pytest.importorskip("pygeomag")
    place = "--set", "initial.latitude=47", "--set", "initial.longitude=8"
    assert calibrate(tmp_path, bent(circling(400), FLAT_SOFT), *place) == 0
    assert "about one axis only" in capsys.readouterr().out
    assert written(tmp_path).magnetometer.hard_iron == pytest.approx(HARD * 1e6, abs=0.5)


def test_two_axes_are_calibrated(tmp_path):
    assert calibrate(tmp_path, bent(circling(400), FLAT_SOFT) * [1, 1, 0]) == 0
    assert written(tmp_path).magnetometer.hard_iron == pytest.approx([32, -19, 0], abs=0.1)


@pytest.mark.parametrize(
    ("factor", "words", "cause"),
    [(1, ["--end", "44"], "did not cover enough"), (0, [], "None of the 3000 magnetic readings")],
)
def test_a_refusal_writes_nothing(tmp_path, capsys, factor, words, cause):
    assert calibrate(tmp_path, bent(circling(400)) * factor, *words) == 1
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.glob("out/*"))
