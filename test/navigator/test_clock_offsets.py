"""An aid on a clock that is steadily off is named, and a hold-up on the way is not."""

import dataclasses

import numpy as np
import pytest
from driving import SECOND, assert_same, live, pick, run, said, seconds, simulated

from ins_node import Config, Navigator
from ins_node.aids import registry
from ins_node.formats.recording.reader import open_recording
from ins_node.measurements import GnssFix, ImuBlock
from ins_node.navigator.output.solution import join
from ins_node.simulator import csv_files

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def trip():
    return simulated("drive", "consumer", 30, rate_hz=20, rest_s=4)


@pytest.fixture
def delay(monkeypatch):
    """Gives fixes a known delay."""

    def set_to(delay_s):
        entry, given = registry.fed()[GnssFix, 1]
        given = dataclasses.replace(given, delay_s=lambda _: delay_s, delay_parameter="some.delay")
        monkeypatch.setitem(registry.fed(), (GnssFix, 1), (entry, given))

    return set_to


def shifted(aid, offset_s):
    return dataclasses.replace(aid, stamp_ns=aid.stamp_ns + round(offset_s * SECOND))


def heard(measurements, offset_s=lambda aid: 0, aids_first=False):
    """Each aid is restamped, and comes with the IMU's latest stamp."""
    pairs, imu_ns = [], None
    for each in measurements:
        if isinstance(each, ImuBlock):
            pairs.append((each, None))
            imu_ns = int(each.stamp_ns[-1])
        else:
            pairs.append((shifted(each, offset_s(each)), imu_ns))
    if aids_first:
        pairs.sort(key=lambda pair: isinstance(pair[0], ImuBlock))
    navigator = Navigator()
    rows = [navigator.add(each, arrival_ns=arrival_ns) for each, arrival_ns in pairs]
    return navigator, join([*rows, navigator.flush()])


@pytest.mark.parametrize("aids_first", [False, True], ids=["live", "replayed"])
@pytest.mark.parametrize(("offset_s", "value"), [(18, "18."), (-18, "-18."), (3.5, "3.")])
def test_an_offset_is_named_and_nothing_is_fused(trip, delay, aids_first, offset_s, value):
    delay(0.0)
    navigator, rows = heard(live(trip.imu, trip.fixes), lambda _: offset_s, aids_first)
    causes = [cause for cause in navigator.notices if cause.startswith("gnss")]
    assert causes == ["gnss_position_clock_offset"]
    assert f"set some.delay to {value}" in said(navigator)
    assert ("GPS time is 18 s" in said(navigator)) == (abs(offset_s) == 18)
    report = navigator.status.aids["gnss_position"]
    # Live, the fix that came before the IMU is already in the past, where it does no harm.
    assert report.received - report.ignored == (offset_s < 0 and not aids_first)
    assert np.isnan(rows["latitude_deg"]).all()


def test_any_aid_and_a_jittering_latency(trip):
    jitter = np.random.default_rng(0)
    navigator, _ = heard(live(trip.imu, trip.speeds), lambda _: 18 - jitter.uniform(0, 0.6))
    assert "GPS time is 18 s ahead of UTC." in said(navigator)
    assert "set wheel.delay to 18" in said(navigator)
    assert navigator.status.aids["wheel_speed"].used == 0


def test_a_clock_that_is_set_right_is_used_again(trip):
    navigator, rows = heard(live(trip.imu, trip.fixes), lambda fix: 18 * (seconds(fix) < 10))
    assert "18 s" in said(navigator)
    assert_same(rows, heard(live(trip.imu, [f for f in trip.fixes if seconds(f) >= 10]))[1])


def test_a_clock_that_leaps_is_named_before_it_is_fused(trip):
    navigator, rows = heard(live(trip.imu, trip.fixes), lambda fix: 18 * (seconds(fix) >= 8))
    assert "18 s" in said(navigator)
    assert_same(rows, heard(live(trip.imu, [f for f in trip.fixes if seconds(f) < 8]))[1])


@pytest.mark.parametrize("offset_s", [18, -18])
def test_the_delay_mends_it(trip, delay, offset_s):
    expected = heard(live(trip.imu, trip.fixes))[1]
    delay(offset_s)
    navigator, rows = heard(live(trip.imu, trip.fixes), lambda _: offset_s)
    assert_same(rows, expected)
    assert "clock" not in said(navigator)


@pytest.mark.parametrize("offset_s", [37, -37])
def test_a_table_is_merged_by_its_mended_stamps(trip, delay, tmp_path, offset_s):
    def replayed(folder, fixes):
        folder.mkdir()
        csv_files.append_sensors(folder, dataclasses.replace(trip, fixes=fixes))
        recording = open_recording(folder / "imu.csv", gnss=folder / "gnss.csv")
        return run(each for each, _ in recording.with_arrivals(Config()))[1]

    expected = replayed(tmp_path / "sound", trip.fixes)
    delay(offset_s)
    assert_same(replayed(tmp_path / "off", [shifted(f, offset_s) for f in trip.fixes]), expected)


@pytest.mark.parametrize(
    "lead_s",
    [lambda t: np.interp(t, [10, 10.01, 16], [0, 3, 0]), lambda t: 0.1 * t],
    ids=["a stall and its catching up", "a growing backlog"],
)
def test_a_backlog_of_imu_samples_is_no_other_clock(trip, lead_s):
    """The fixes overtake the samples that wait."""
    navigator, waiting, rows = Navigator(), trip.fixes[:-1], []
    for block in live(trip.imu):
        rows.append(navigator.add(block))
        now_s = seconds(block)[0]
        while waiting and seconds(waiting[0]) <= now_s + lead_s(now_s):
            navigator.add(waiting.pop(0), arrival_ns=block.stamp_ns[0])
    assert navigator.status.aids["gnss_position"].ignored == 0
    assert_same(join(rows)[-1:], run([*trip.fixes[:-1], trip.imu])[1][-1:])


def test_a_gap_in_the_imu_is_no_other_clock(trip):
    imu = pick(trip.imu, np.abs(seconds(trip.imu) - 15.85) > 0.9)
    navigator, _ = heard(live(imu, trip.fixes))
    assert navigator.status.aids["gnss_position"].ignored == 0
