"""A magnetometer that nobody has calibrated, and the Earth's field from its model."""

import datetime
import math
import re
import sys

import numpy as np
import pytest
from driving import PLACE, assert_same, attitude_error, both, live, run, said, seconds, simulated
from scipy.spatial.transform import Rotation
from sensing import Senses

from ins_node.aids.magnetometer_model import earth_field
from ins_node.measurements import MagneticField

ON = {"magnetometer.enabled": True}
NO_DECLINATION = ON | {"magnetometer.declination": 0.0}
ZURICH = np.array([21.9e-6, 0, 43.0e-6])  # level and down, in 2023
CAPE_TOWN = {"origin": (-34.0, 18.5, 0.0)}  # where the field points 26 degrees west


def fields(truth, iron_ut=(0, 0, 0), declination_deg=0.0, earth=ZURICH, soft=None):
    angles = np.column_stack([truth.roll_deg, truth.pitch_deg, truth.heading_deg - declination_deg])
    read = Rotation.from_euler("xyz", angles, degrees=True).inv().apply(earth) * [1, -1, -1]
    read = read if soft is None else read @ soft
    read += np.multiply(iron_ut, 1e-6) + np.random.default_rng(1).normal(0, 2e-7, read.shape)
    return [MagneticField(int(ns), tuple(row)) for ns, row in zip(truth.stamp_ns[::2], read[::2])]


def heading(rows, truth):
    return np.abs(attitude_error(rows, truth)[:, 2]), rows["sigma_roll_pitch_heading_deg"][:, 2]


@pytest.fixture(scope="module")
def pivoting():
    """Half turns about the vertical alone, the first after 8 s."""
    return simulated("turning", "consumer", 60, rate_hz=25)


@pytest.fixture(scope="module")
def parked():
    """Its accelerometers are good, since a tilt turns a magnetic heading."""
    return simulated("rest", "tactical", 8, rate_hz=25)


@pytest.mark.parametrize("iron_ut", [(12, -9, 5), (-6, 14, -10), (150, -90, 200), (0, 0, 0)])
def test_turning_on_the_spot_teaches_the_iron_and_the_sigma_is_honest_meanwhile(pivoting, iron_ut):
    navigator, rows = run([*fields(pivoting.truth, iron_ut), pivoting.imu], NO_DECLINATION)
    error, sigma = heading(rows, pivoting.truth)
    assert (error < 3 * sigma).all()
    assert error[-1] < 2 and sigma[-1] < 4
    assert navigator.status.aids["magnetometer"].rejected == 0
    told = re.search(r"magnetometer.hard_iron to \[(.*?), (.*?),", said(navigator))
    found_ut = [float(each) for each in told.groups()] if told else [0, 0]
    assert found_ut == pytest.approx(iron_ut[:2], abs=0.7)
    assert bool(told) == any(iron_ut)


def reckoned(iron_ut):
    """A drive on wheels and a magnetometer alone: its truth, measurements and parameters."""
    trip = simulated("drive", "consumer", 60, rate_hz=25)
    readings = live(trip.imu, [*fields(trip.truth, iron_ut), *trip.speeds], size=25)
    return (
        trip.truth,
        readings,
        NO_DECLINATION | {"vehicle": "wheeled", "aiding.position_limit": 1e4},
    )


def way(rows, truth):
    true_m = np.cumsum(truth.velocity_ned_mps[:, :2], axis=0)[-len(rows) :] / 25
    error_m = np.linalg.norm(rows["position_ned_m"][:, :2] - true_m, axis=1)
    return error_m, np.hypot(*rows["sigma_position_ned_m"][:, :2].T)


@pytest.mark.parametrize("iron_ut", [(-5, 5, 2), (150, -90, 200)])
def test_the_way_driven_before_the_first_turn_is_mended_too(iron_ut):
    truth, readings, parameters = reckoned(iron_ut)
    _, rows = run(readings, parameters)
    error_m, sigma_m = way(rows, truth)
    assert (error_m < 3 * sigma_m + 0.5)[rows["heading_source"] != 0].all()
    assert error_m[-1] < error_m.max() / 2


def test_odometry_is_not_blamed_for_the_turn_that_mends_the_heading():
    trip = simulated("drive", "consumer", 45)
    senses = Senses(trip)
    aids = [*senses.odometry(*senses.drifted()), *fields(trip.truth, (-6, 14, -10))]
    parameters = NO_DECLINATION | {"aiding.position_limit": 1e4}
    navigator, rows = run(live(trip.imu, aids, size=25), parameters)
    error_deg = heading(rows, trip.truth)[0]
    assert error_deg[-1] < 4 and error_deg.max() > 25
    assert navigator.status.aids["odometry"].rejected == 0
    assert senses.misleading(rows) == 0


@pytest.mark.parametrize("iron_ut", [(-6, 14, -10), (150, -90, 200), (0, 0, 0)])
def test_smoothed_the_iron_is_allowed_for_from_the_first_sample(iron_ut):
    truth, readings, parameters = reckoned(iron_ut)
    rows = both(readings, parameters)[1]
    error_m, sigma_m = way(rows, truth)
    assert (error_m < sigma_m + 0.5).all()
    error, sigma = heading(rows, truth)
    assert error.max() < 2 and sigma.max() < 5


@pytest.mark.long
def test_smoothed_the_start_keeps_the_iron_that_it_had():
    trip = simulated("turning", "consumer", 170, rate_hz=10)
    rows = both([*with_changed_iron(trip.truth), trip.imu], NO_DECLINATION)[1]
    assert heading(rows, trip.truth)[0].max() < 4


def with_changed_iron(truth):
    before, after = fields(truth, (12, -9, 5)), fields(truth, (-8, 6, 5))
    return [old if seconds(old) < 50 else new for old, new in zip(before, after)]


@pytest.mark.long
def test_live_it_learns_as_in_replay(pivoting):
    readings = fields(pivoting.truth, (12, -9, 5))
    replayed = run([*readings, pivoting.imu], NO_DECLINATION)[1]
    assert_same(run(live(pivoting.imu, readings, size=3), NO_DECLINATION)[1], replayed)


@pytest.mark.long
def test_iron_that_changes_is_rejected_and_then_learnt_afresh():
    trip = simulated("turning", "consumer", 170, rate_hz=10)
    navigator, rows = run([*with_changed_iron(trip.truth), trip.imu], NO_DECLINATION)
    assert heading(rows, trip.truth)[0][seconds(rows) > 40].max() < 4
    assert navigator.status.aids["magnetometer"].standing == "trusted"
    assert re.search(r"hard_iron to \[-[78]\.?\d*, [56]", said(navigator))


def test_a_stated_calibration_gives_a_sure_heading_at_rest(parked):
    soft = np.array([[1.1, 0.05, 0], [0.05, 0.9, 0.02], [0, 0.02, 1]])
    inverse = np.linalg.inv(soft)
    stated = {
        "magnetometer.hard_iron": [30, -20, 10],
        "magnetometer.soft_iron_diagonal": np.diag(inverse).tolist(),
        "magnetometer.soft_iron_off_diagonal": inverse[np.triu_indices(3, 1)].tolist(),
    }
    readings = fields(parked.truth, (30, -20, 10), soft=soft)
    error, sigma = heading(run([*readings, parked.imu], NO_DECLINATION | stated)[1], parked.truth)
    assert error.max() < 0.5 and sigma.max() < 4


def test_a_stated_calibration_that_is_wrong_is_mended(pivoting):
    stated = NO_DECLINATION | {"magnetometer.hard_iron": [2, 2, 0]}
    navigator, rows = run([*fields(pivoting.truth, (12, -9, 0)), pivoting.imu], stated)
    assert heading(rows, pivoting.truth)[0][-1] < 3
    assert re.search(r"hard_iron to \[1[12]\.?\d*, -[89]", said(navigator))


def test_a_field_that_is_not_the_earths_gives_no_heading_before_a_turn(parked):
    navigator, _ = run([*fields(parked.truth, (150, -90, 200)), parked.imu], NO_DECLINATION)
    assert navigator.status.heading_source == "none"
    assert "only once the vehicle has turned" in said(navigator)


def test_a_field_that_matches_the_model_is_surer(parked):
    pytest.importorskip("pygeomag")
    alone, placed = (
        heading(run([*fields(parked.truth), parked.imu], NO_DECLINATION | place)[1], parked.truth)[
            1
        ]
        for place in ({}, PLACE)
    )
    assert placed[-1] < 10 < 20 < alone[-1]


@pytest.mark.parametrize("place_from", ["parameters", "a fix", "a late fix", "set to 0"])
def test_the_declination_comes_from_the_place_unless_it_is_set(place_from):
    pytest.importorskip("pygeomag")
    trip = simulated("rest", "tactical", 14, rate_hz=25, **CAPE_TOWN)
    readings = fields(trip.truth, declination_deg=-26, earth=[9.6e-6, 0, -23.2e-6])
    parameters = ON | {"magnetometer.hard_iron": [0, 0, 0]}
    if place_from == "parameters":
        parameters |= {"initial.latitude": -34.0, "initial.longitude": 18.5}
    else:
        readings += [fix for fix in trip.fixes if place_from != "a late fix" or seconds(fix) > 7]
    if place_from == "set to 0":
        parameters |= NO_DECLINATION
    error, _ = heading(run(live(trip.imu, readings, size=5), parameters)[1], trip.truth)
    assert error[-50:] == pytest.approx(26 if place_from == "set to 0" else 0, abs=1.5)


def test_a_missing_model_is_named_and_allowed_for(parked, monkeypatch):
    monkeypatch.setitem(sys.modules, "pygeomag", None)
    parameters = ON | PLACE | {"magnetometer.hard_iron": [0, 0, 0]}
    navigator, rows = run([*fields(parked.truth), parked.imu], parameters)
    assert "pip install pygeomag" in said(navigator)
    assert heading(rows, parked.truth)[1].min() > 10
    navigator, _ = run([*fields(parked.truth), parked.imu], parameters | NO_DECLINATION)
    assert "pygeomag" not in said(navigator)


def in_year(year):
    date = datetime.datetime(year, 1, 2, tzinfo=datetime.timezone.utc)
    return earth_field((math.radians(80), 0.0, math.nan), round(date.timestamp() * 1e9))


@pytest.mark.parametrize(
    ("year", "declination_deg", "level_nt", "down_nt"),
    [(2020, -1.28, 6572.0, 54606.0), (2025, 1.28, 6523.2, 54791.5)],
)
def test_the_models_published_test_values(year, declination_deg, level_nt, down_nt):
    pytest.importorskip("pygeomag")
    field = in_year(year)
    assert math.degrees(field.declination_rad) == pytest.approx(declination_deg, abs=0.02)
    assert (field.level_tesla * 1e9, field.down_tesla * 1e9) == pytest.approx(
        (level_nt, down_nt), abs=2
    )
    assert not field.caveat


@pytest.mark.parametrize(
    ("year", "cause"), [(1970, "not dates"), (2004, "not cover 2004"), (2080, "Upgrade pygeomag")]
)
def test_a_date_that_the_model_lacks_is_named_and_allowed_for(year, cause):
    pytest.importorskip("pygeomag")
    assert cause in in_year(year).caveat
    assert in_year(year).declination_sigma_rad > 2 * in_year(2025).declination_sigma_rad
