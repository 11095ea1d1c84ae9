"""Over many drives the errors are as large as their sigmas: neither larger, nor much smaller."""

import functools

import numpy as np
import pytest
from driving import attitude_error, pick, position_error, run, seconds, simulated
from faults import WHEELED, Outcome, drive, straight

pytestmark = pytest.mark.long

AXES = ("north", "east", "down", "roll", "pitch", "heading")
# The simulated fixes have independent errors.
SETTINGS = {"gnss.correlation_time": 0}


@functools.cache
def ratios(grade, vehicle):
    """Of the errors to the sigmas, with a column for each of `AXES`."""
    found = []
    for seed in range(16):
        trip = simulated("drive", grade, 80, seed=seed, rate_hz=25, heading_deg=22 * seed)
        aids = [*trip.fixes, *trip.speeds * (vehicle == "wheeled")]
        rows = run([*aids, trip.imu], SETTINGS | {"vehicle": vehicle, "imu.grade": grade})[1]
        rows = rows[seconds(rows) > 30]
        errors = np.c_[position_error(rows, trip.truth), attitude_error(rows, trip.truth)]
        sigmas = np.c_[rows["sigma_position_ned_m"], rows["sigma_roll_pitch_heading_deg"]]
        found.append(errors / sigmas)
    return np.concatenate(found)


def misfits(ratios):
    rms = np.sqrt(np.mean(ratios**2, axis=0))
    return {axis: round(value, 2) for axis, value in zip(AXES, rms) if not 0.5 < value < 1.25}


@pytest.mark.parametrize("grade", ["consumer", "industrial"])
@pytest.mark.parametrize("vehicle", ["free", "wheeled"])
def test_the_sigmas_fit_the_errors(grade, vehicle):
    assert misfits(ratios(grade, vehicle)) == {}


@pytest.mark.parametrize("factor", [0.4, 2.5])
def test_sigmas_that_are_too_small_or_too_large_do_not_fit(factor):
    assert tuple(misfits(ratios("consumer", "free") / factor)) == AXES


@pytest.mark.parametrize("quantity", ["position", "height", "heading"])
@pytest.mark.parametrize(("factor", "words"), [(0.02, "misleads"), (15, "stays within")])
def test_the_check_of_a_single_run_is_two_sided(quantity, factor, words):
    trip = drive()
    out = Outcome(trip, trip.fixes, WHEELED)
    out.assert_honest(5)
    out._errors[quantity][1][:] *= factor
    with pytest.raises(AssertionError, match=f"the {quantity} {words}"):
        out.assert_honest(5)


def test_a_start_in_motion_reveals_no_delay_by_itself():
    """The velocity's first estimates jump by tens of metres a second, and the vehicle does not."""
    trip = straight(60, ((9, 6, 12),), gnss_sigma_m=0.1)
    out = Outcome(trip, trip.fixes, imu=pick(trip.imu, seconds(trip.imu) > 20))
    assert "gnss_delay_s" not in out.status.estimates
    assert out.sigma("position") > 0.3  # the usual delay's 0.03 s, at 12 m/s


def test_a_parked_vehicle_finds_no_heading_from_its_antennas_lever():
    trip = straight(40, gnss_sigma_m=0.02, gnss_rate_hz=5)
    out = Outcome(trip, trip.fixes, WHEELED | {"gnss.lever_arm": [1.5, 0, 1]})
    assert out.status.heading_source == "none"
    assert out.sigma("position") > 1.5
