"""A live navigator that thins its input does a bounded amount of work, and still navigates."""

import numpy as np
import pytest
from driving import SECOND, attitude_error, horizontal_error, live, pick, seconds, simulated

from ins_node.config.parameters import Config
from ins_node.intake.samples import SAMPLE
from ins_node.measurements import ImuBlock
from ins_node.navigator.live import LiveNavigator
from ins_node.navigator.thinning import AID_RATE_HZ, SAMPLE_RATE_HZ, Decimator


def uneven_samples(count=400):
    random, samples = np.random.default_rng(0), np.zeros(count, SAMPLE)
    samples["stamp_ns"] = np.cumsum(random.integers(3_000_000, 7_000_000, count))
    samples["gyro"], samples["accel"] = random.normal(size=(2, count, 3))
    return samples


def decimated(samples, size):
    decimator, parts = Decimator("mean"), np.split(samples, range(size, len(samples), size))
    return np.concatenate([decimator.add(part, part is parts[-1]) for part in parts])


@pytest.mark.parametrize("size", [1, 7, 400])
def test_the_means_keep_the_integrals_in_any_blocks(size):
    samples = uneven_samples()
    means = decimated(samples, size)
    assert means["stamp_ns"].tolist() == decimated(samples, 128)["stamp_ns"].tolist()
    assert len(means) == pytest.approx(2 * SAMPLE_RATE_HZ, abs=2)
    for name in ("gyro", "accel"):
        given, kept = (np.diff(each["stamp_ns"]) @ each[name][1:] for each in (samples, means))
        assert kept == pytest.approx(given)


def test_marked_samples_are_not_averaged_away():
    samples = uneven_samples()
    samples["invented"][103], samples["blind"][204:251], samples["clipped"][305] = True, True, 4
    means, stamps_ns = decimated(samples, 7), samples["stamp_ns"]
    (at,) = np.flatnonzero(means["invented"])
    assert (means[at], means["stamp_ns"][at - 1]) == (samples[103], stamps_ns[102])
    first, *_, last = np.flatnonzero(means["blind"])
    assert means["stamp_ns"][[first - 1, last]].tolist() == stamps_ns[[203, 250]].tolist()
    assert means["clipped"].sum() == 4


def drive(trip, sampling, thinned_s):
    parameters = {"vehicle": "wheeled", "imu.grade": "consumer", "imu.sampling": sampling}
    navigator, blocks = LiveNavigator(Config.from_parameters(parameters)), []
    for each in live(trip.imu, [*trip.fixes, *trip.speeds], 0.02, size=8):
        if isinstance(each, ImuBlock):
            navigator.thinning = thinned_s[0] <= seconds(each)[0] < thinned_s[1]
        blocks.append(navigator.add(each).copy())
    return navigator.status, np.concatenate(blocks)


@pytest.mark.parametrize("sampling", ["mean", "instant"])
def test_it_finds_the_heading_while_thinning_and_then_takes_every_sample_again(sampling):
    settings = {"rate_hz": 200, "gnss_rate_hz": 5, "wheel_rate_hz": 50, "sampling": sampling}
    trip = simulated("drive", "consumer", 40, **settings)
    status, rows = drive(trip, sampling, (0, 35))
    whole, all_rows = drive(trip, sampling, (0, 0))
    at_s = seconds(rows)
    assert np.count_nonzero((at_s >= 5) & (at_s < 35)) <= 30 * SAMPLE_RATE_HZ + 1
    assert rows["stamp_ns"][at_s > 35.1].tolist() == trip.imu.stamp_ns[7021:].tolist()
    wheels = status.aids["wheel_speed"]
    assert wheels.received == whole.aids["wheel_speed"].received
    assert wheels.received - wheels.thinned <= 35 * AID_RATE_HZ + 5 * 50
    assert (status.samples_dropped, status.faults, status.level) == (0, {}, "ok")
    late, same = rows[at_s > 25], all_rows[seconds(all_rows) > 25]
    assert horizontal_error(late, trip.truth).max() < 2 * horizontal_error(same, trip.truth).max()
    assert (abs(attitude_error(late, trip.truth)) < 3 * late["sigma_roll_pitch_heading_deg"]).all()


def test_a_long_block_after_the_thinning_is_taken_whole():
    imu, navigator = simulated("rest", "consumer", 10, rate_hz=100).imu, LiveNavigator(Config())
    navigator.thinning = True
    for block in live(pick(imu, slice(603)), size=10):
        navigator.add(block)
    navigator.thinning = False
    rows = navigator.add(pick(imu, slice(603, None)))
    assert rows["stamp_ns"].tolist() == imu.stamp_ns[603:].tolist()


def test_it_thins_on_after_a_gap_and_after_time_steps_back():
    imu = simulated("rest", "consumer", 16, rate_hz=100).imu
    navigator = LiveNavigator(Config())
    navigator.thinning = True
    for part in (slice(0, 603), slice(1000, None), slice(0, 603)):
        blocks = [navigator.add(block).copy() for block in live(pick(imu, part), size=10)]
        steps_ns = np.diff(np.concatenate(blocks)["stamp_ns"][-20:])
        assert (steps_ns == SECOND // SAMPLE_RATE_HZ).all()
    assert {"long_gap", "time_stepped_back"} <= navigator.notices.keys()
    assert navigator.status.samples_dropped == 0
