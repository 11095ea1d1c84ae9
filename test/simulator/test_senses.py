"""The simulator's further aids: against scipy's rotations, through the files, and navigated."""

import dataclasses
import shlex

import numpy as np
import pytest
from driving import ORIGIN
from scipy.spatial.transform import Rotation

from ins_node.cli import main
from ins_node.errors import InsError
from ins_node.simulator import Simulator, simulate

KEYS = ("poses", "poses_2", "odometry", "heading", "body_velocity", "depth", "mag")
SETTINGS = {"origin": ORIGIN, "duration_s": 60, "rest_s": 2, "rate_hz": 10, "heading_deg": 30}
SETTINGS |= {"aid_rates_hz": dict.fromkeys(KEYS, 10), "hard_iron_ut": (12, -9, 5)}


@pytest.fixture(scope="module")
def trip():
    return simulate("drive", gravity_removed=True, **SETTINGS)


def values(trip, key, name):
    return np.array([getattr(aid, name) for aid in trip.aids[key]])


def rotations(wxyz):
    return Rotation.from_quat(np.roll(wxyz, -1, axis=1))


def test_each_aid_measures_the_truth(trip):
    true = trip.truth
    angles = np.column_stack([true.roll_deg, -true.pitch_deg, 90 - true.heading_deg])
    attitude = Rotation.from_euler("xyz", angles, degrees=True)
    velocity = true.velocity_ned_mps[:, [1, 0, 2]] * [1, 1, -1]
    place = np.cumsum(np.vstack([[0, 0, 0], (velocity[1:] + velocity[:-1]) / 20]), axis=0)
    assert np.linalg.norm(place[-1]) > 300 and np.ptp(true.heading_deg) > 30

    assert values(trip, "poses", "position_m") == pytest.approx(place, abs=0.2)
    missed = rotations(values(trip, "poses", "q")) * attitude.inv()
    assert np.degrees(missed.as_rotvec()).std() == pytest.approx(0.5, rel=0.1)
    apart = values(trip, "poses", "position_m") - values(trip, "poses_2", "position_m")
    assert apart.std() == pytest.approx(0.02 * 2**0.5, rel=0.1)
    assert set(values(trip, "poses_2", "number")) == {2}

    drifted = values(trip, "odometry", "position_m") - attitude[0].inv().apply(place)
    assert np.abs(drifted[:20]).max() < 1e-6 and 0.5 < np.linalg.norm(drifted[-1]) < 20
    missed = rotations(values(trip, "odometry", "q")).inv() * attitude[0].inv() * attitude
    assert np.degrees(missed.magnitude()).max() < 3

    missed_deg = (values(trip, "heading", "heading_deg") - true.heading_deg + 180) % 360 - 180
    assert np.abs(missed_deg).max() < 2.5
    in_body = values(trip, "body_velocity", "velocity_mps")
    assert in_body == pytest.approx(attitude.inv().apply(velocity), abs=0.1)
    assert values(trip, "depth", "depth_m") == pytest.approx(410 - true.altitude_m, abs=0.1)
    earth_ut = attitude.apply(values(trip, "mag", "field_tesla") * 1e6 - [12, -9, 5])
    assert earth_ut.std(axis=0).max() < 0.25
    assert earth_ut.mean(axis=0) == pytest.approx([1, 21, -43.5], abs=1.5)

    assert (rotations(trip.imu.orientation) * attitude.inv()).magnitude().max() < 1e-9
    removed = simulate("drive", **SETTINGS).imu.accel - trip.imu.accel
    assert removed == pytest.approx(attitude.inv().apply([0, 0, 9.80665]))


def test_chunks_make_no_difference(trip):
    chunks = list(Simulator("drive", **SETTINGS | {"duration_s": 10}).chunks(7))
    for key in KEYS:
        pieces = [aid for chunk in chunks for aid in chunk.aids[key]]
        assert pieces == trip.aids[key][:101]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"aid_rates_hz": {"sonar": 1}}, "one of .*body_velocity"),
        ({"aid_rates_hz": {"depth": -1}}, "rate of depth"),
        ({"hard_iron_ut": (1, 0, 0)}, "needs a magnetometer"),
    ],
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(InsError, match=cause):
        dataclasses.replace(Simulator("rest"), **settings)


@pytest.mark.parametrize("form", ["csv", "mcap"])
def test_the_printed_command_fuses_every_aid(tmp_path, capsys, form):
    if form == "mcap":
        pytest.importorskip("rosbags")
    words = "simulate drive --duration 14 --rest 5 --rate 25 --gnss-rate 0 --wheel-rate 0"
    words += f" --hard-iron 3 -2 1 --set imu.gravity_removed=true --format {form} --heading 140"
    aids = [word for key in KEYS for word in ("--aid", f"{key}=5")]
    assert main([*words.split(), *aids, "--out", str(tmp_path)]) == 0
    assert main([*shlex.split(capsys.readouterr().out.splitlines()[-1])[1:], "--no-report"]) == 0
    used = capsys.readouterr().out.partition("Aids used")[2].splitlines()[0]
    counts = {name: int(count) for name, count in map(str.split, used.split(","))}
    assert min(counts[key.replace("mag", "magnetometer")] for key in KEYS) > 30
    true, found = (
        np.genfromtxt(tmp_path / name, delimiter=",", names=True)[-1]
        for name in ("truth.csv", "result/trajectory.csv")
    )
    assert found["heading"] == pytest.approx(true["heading"], abs=0.5)
    assert found["latitude"] == pytest.approx(true["latitude"], abs=1e-6)
