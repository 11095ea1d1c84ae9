"""Two antennas, and an IMU's own orientation."""

import dataclasses

import pytest
from driving import PLACE, horizontal_error, pick, run, said, seconds, simulated
from scipy.spatial.transform import Rotation
from sensing import Senses, wxyz

from ins_node.measurements import Heading

NED_FROM_ENU = Rotation.from_quat([0.5**0.5, 0.5**0.5, 0, 0])
NWU_FROM_ENU = Rotation.from_euler("z", -90, degrees=True)
FLU_FROM_FRD = Rotation.from_euler("x", 180, degrees=True)


@pytest.mark.parametrize(
    ("convention", "world", "axes"),
    [
        ("enu", Rotation.identity(), Rotation.identity()),
        ("ned", NED_FROM_ENU, FLU_FROM_FRD),
        ("nwu", NWU_FROM_ENU, Rotation.identity()),
    ],
)
def test_an_orientation_in_each_convention_with_a_declination(convention, world, axes):
    trip = simulated("drive", "consumer", 12, rate_hz=25)
    senses = Senses(trip)
    magnetic = Rotation.from_euler("z", 7, degrees=True) * senses.attitude
    turns = zip(senses.stamps, world * magnetic * axes)
    headings = [Heading(stamp, q=wxyz(turn)) for stamp, turn in turns]
    parameters = {"heading.convention": convention, "heading.declination": 7}
    navigator, rows = run([*headings, trip.imu], parameters)
    assert senses.errors(rows)[2].max() < 0.3
    assert navigator.alignment.heading_source == "heading"


def test_an_orientation_that_is_never_filled_in_is_no_heading():
    trip = simulated("drive", "consumer", 12, rate_hz=25)
    blank = [Heading(stamp, q=(1.0, 0.0, 0.0, 0.0)) for stamp in Senses(trip).stamps]
    navigator, _ = run([*blank, trip.imu])
    assert navigator.status.heading_source == "none"
    assert "never filled in" in said(navigator)


@pytest.mark.long
def test_a_baseline_across_the_vehicle_whose_first_fix_is_wrong():
    trip = simulated("drive", "consumer", 70)
    senses = Senses(trip, 10)
    headings = senses.during(senses.headings(offset_deg=-90), 5)
    headings[::40] = [
        dataclasses.replace(h, heading_deg=h.heading_deg + 50) for h in headings[::40]
    ]
    _, rows = run([*headings, *trip.speeds, trip.imu], {"heading.offset": -90})
    assert senses.errors(rows, 9)[2].max() < 0.6


@pytest.mark.long
def test_a_wrong_offset_yields_to_fixes_and_is_named_with_its_size():
    trip = simulated("drive", "consumer", 70, gnss_sigma_m=0.1)
    senses = Senses(trip, 10)
    navigator, rows = run([*senses.headings(offset_deg=-90), *trip.fixes, trip.imu], PLACE)
    assert senses.errors(rows, 60)[2].max() < 3
    assert horizontal_error(rows[seconds(rows) > 50], trip.truth).max() < 1
    message = navigator.status.message
    assert "heading.offset" in message
    assert int(message.split(" by ")[1].split()[0]) == pytest.approx(90, abs=3)


@pytest.mark.long
def test_the_tilt_that_a_wrong_offset_has_bent_does_not_spoil_the_search():
    for seed in range(16):
        trip = simulated("drive", "consumer", 70, gnss_sigma_m=0.1, seed=seed)
        headings = Senses(trip, 10).headings(offset_deg=90 if seed % 2 else -90)
        navigator, rows = run([*headings, *trip.fixes, trip.imu], PLACE)
        assert navigator.status.aids["gnss_position"].resets in (1, 2)  # none after the search
        assert Senses(trip, 10).errors(rows, 60)[2].max() < 3


@pytest.mark.long
def test_it_holds_the_gyros_bias_after_a_start_in_motion():
    trip = simulated("drive", "consumer", 80)
    senses, imu = Senses(trip, 10), pick(trip.imu, seconds(trip.imu) > 15)
    aids = [*senses.during(senses.headings(), 15, 60), *senses.during(trip.speeds, 15)]
    _, rows = run([*aids, imu], {"vehicle": "wheeled"})
    assert senses.errors(rows, 60)[2].max() < 1.5
