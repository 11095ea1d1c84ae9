"""What real drivers send: units, axes and stamps."""

import dataclasses

import numpy as np
import pytest
from driving import (
    PLACE,
    PURE,
    SECOND,
    assert_finite,
    assert_same,
    attitude_error,
    changed,
    live,
    mounted,
    pick,
    run,
    said,
    seconds,
    simulated,
)
from scipy.spatial.transform import Rotation

from ins_node.measurements import ImuBlock, StaticTransform

SETTINGS = PLACE | PURE | {"initial.heading": 30}
G = 9.80665


@pytest.fixture(scope="module")
def trip():
    return simulated("drive", "industrial", 24, rate_hz=100, rest_s=4)


@pytest.fixture(scope="module")
def clean(trip):
    return run([trip.imu], SETTINGS)[1]


def replayed(imu, parameters=None):
    """In one block and in small ones, which must agree."""
    navigator, rows = run([imu], SETTINGS | (parameters or {}))
    if imu.receive_ns is None and not imu.marked_absent:
        other, in_parts = run(live(imu, size=3), SETTINGS | (parameters or {}))
        assert np.array_equal(in_parts["stamp_ns"], rows["stamp_ns"])
        assert np.array_equal(in_parts["position_e"], rows["position_e"])
        assert other.status.samples_dropped == navigator.status.samples_dropped
    assert_finite(rows)
    return navigator, rows


def assert_close(rows, clean, metres, degrees):
    assert np.linalg.norm(rows["position_ned_m"][-1] - clean["position_ned_m"][-1]) < metres
    turned = rows["roll_pitch_heading_deg"][-1] - clean["roll_pitch_heading_deg"][-1]
    assert np.abs(turned).max() < degrees


def refused(imu, parameters=None):
    navigator, rows = replayed(imu, parameters)
    assert (len(rows), navigator.status.state) == (0, "refused")
    return navigator.status.fault


def test_acceleration_in_g(trip, clean):
    in_g = changed(trip.imu, accel=trip.imu.accel / G)
    assert "set imu.accel_unit to g" in refused(in_g)
    assert_same(replayed(in_g, {"imu.accel_unit": "g"})[1], clean, 1e-6, 1e-8)
    assert "imu.accel_unit to m/s^2" in refused(trip.imu, {"imu.accel_unit": "g"})


def test_gyro_in_degrees(trip, clean):
    in_degrees = changed(trip.imu, gyro=np.degrees(trip.imu.gyro))
    assert "imu.gyro_unit" in said(replayed(in_degrees)[0])
    navigator, rows = replayed(in_degrees, {"imu.gyro_unit": "deg/s"})
    assert_same(rows, clean, 1e-6, 1e-8)
    assert "imu.gyro_unit" not in said(navigator)


def test_gravity_removed(trip):
    assert "raw topic" in refused(changed(trip.imu, accel=trip.imu.accel - [0, 0, G]))


@pytest.mark.parametrize("factor", [1 / G, 0.0])
def test_a_given_start_warns_of_missing_gravity_too(trip, factor):
    imu = changed(trip.imu, accel=trip.imu.accel * factor)
    navigator, _ = run([imu], SETTINGS | {"alignment.method": "given"})
    assert "imu.accel_unit" in said(navigator)


def test_fields_marked_absent(trip, clean):
    marked = changed(trip.imu, marked_absent=True)
    assert "imu.ignore_covariance" in refused(marked)
    assert_same(replayed(marked, {"imu.ignore_covariance": True})[1], clean)


@pytest.mark.parametrize("rpy", [(180, 0, 0), (90, 0, 0), (-90, 0, -90)])
def test_mountings(trip, clean, rpy):
    mount = Rotation.from_euler("xyz", rpy, degrees=True)
    imu = mounted(trip.imu, mount, frame_id="/imu_link")
    assert_same(run([imu], SETTINGS | {"imu.mount_rpy": rpy})[1], clean, 1e-6, 1e-8)
    through_tf = [
        StaticTransform("/base_link", "mast", (0, 0, 0), (0.6, 0, 0, 0.8)),
        StaticTransform("mast", "plate", (0, 0, 0), (0.6, 0, 0, -0.8)),
        StaticTransform("plate", "imu_link", (0, 0, 0), tuple(np.roll(mount.as_quat(), 1))),
    ]
    late = [pick(imu, slice(0, 100)), *through_tf, pick(imu, slice(100, None))]
    assert_same(run(late, SETTINGS)[1], clean, 1e-6, 1e-8)
    navigator, rows = run([imu], SETTINGS)
    assert len(rows) == len(clean)
    assert ("upside down" if rpy[0] == 180 else "on its side") in said(navigator)


def test_lever_arm():
    """The IMU is 2 m ahead of and 1 m above base_link, so base_link is that far behind it."""
    trip = simulated("drive", None, 40)
    start = SETTINGS | {"alignment.method": "given", "initial.roll": 0, "initial.pitch": 0}
    _, at_imu = run([trip.imu], start)
    _, at_base = run([trip.imu], start | {"imu.mount_xyz": [2, 0, 1]})
    attitude = Rotation.from_euler("xyz", at_imu["roll_pitch_heading_deg"], degrees=True)
    lever = attitude.apply([2, 0, -1])
    expected = at_imu["position_ned_m"] - (lever - lever[0])
    assert np.ptp(lever[:, 1]) > 0.5
    assert np.abs(at_base["position_ned_m"] - expected).max() < 0.01
    moved = np.gradient(at_base["position_ned_m"], 0.02, axis=0)
    assert np.abs(moved - at_base["velocity_ned_mps"])[1:-1].max() < 0.005


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("gyro", np.nan, "imu_not_finite"),
        ("accel", np.inf, "imu_not_finite"),
        ("gyro", 1e6, "gyro_out_of_range"),
        ("accel", -1e300, "accel_out_of_range"),
        ("gyro", 30.0, "imu_spike"),
        ("accel", 200.0, "imu_spike"),
    ],
)
def test_one_bad_value(trip, clean, field, value, cause):
    imu = changed(trip.imu)
    getattr(imu, field)[1000, 1] = value
    navigator, rows = replayed(imu)
    assert navigator.notices[cause].count == navigator.status.samples_dropped == 1
    assert_close(rows, clean, 0.02, 0.002)


def test_saturated_and_frozen(trip):
    imu = changed(trip.imu)
    imu.gyro[1000:1010, 2] = np.radians(250)
    imu.gyro[1500:1700], imu.accel[1500:1700] = imu.gyro[1500], imu.accel[1500]
    navigator, _ = replayed(imu)
    assert navigator.notices["imu_saturated"].count == 8
    assert navigator.notices["imu_frozen"].count == 150


def test_zero_stamps(trip, clean):
    imu = changed(trip.imu, stamp_ns=np.zeros_like(trip.imu.stamp_ns))
    assert "imu.stamp_source" in refused(imu)
    assert_same(replayed(imu, {"imu.stamp_source": "rate", "imu.rate": 100})[1], clean, 0.01, 0.01)
    received = dataclasses.replace(imu, receive_ns=trip.imu.stamp_ns)
    assert_same(replayed(received, {"imu.stamp_source": "receive"})[1], clean)


@pytest.mark.parametrize(("size", "spacing_ns"), [(2, 0), (7, 0), (7, 20_000), (40, 0)])
def test_bursts_get_even_times(trip, clean, size, spacing_ns):
    index = np.arange(len(trip.imu.stamp_ns) // size * size)
    last = trip.imu.stamp_ns[index // size * size + size - 1]
    imu = pick(trip.imu, index)
    navigator, rows = replayed(changed(imu, stamp_ns=last - (size - 1 - index % size) * spacing_ns))
    assert navigator.status.samples_dropped == 0
    assert "even times were rebuilt" in said(navigator)
    assert_same(rows, run([imu], SETTINGS)[1], 0.01, 0.001)


def test_a_stall_and_its_catching_up_lose_nothing(trip, clean):
    imu = changed(trip.imu)
    imu.stamp_ns[1000:1100] = imu.stamp_ns[1099] - np.arange(99, -1, -1) * 10_000
    assert_same(replayed(imu)[1], clean, 1e-3, 1e-4)


def test_a_duplicate_and_a_sample_out_of_order(trip, clean):
    index = np.arange(len(trip.imu.stamp_ns))
    navigator, rows = replayed(pick(trip.imu, np.insert(index, [700, 1200], [699, 1190])))
    assert navigator.notices["imu_duplicate"].count == 1
    assert navigator.notices["imu_out_of_order"].count == 1
    assert navigator.status.samples_dropped == 2
    assert_same(rows, clean)


@pytest.mark.parametrize("at", [0, 5, 1000])
@pytest.mark.parametrize("shift_s", [0.5, 3600, -3600])
def test_one_stray_stamp(trip, clean, at, shift_s):
    imu = changed(trip.imu)
    imu.stamp_ns[at] += int(shift_s * SECOND)
    navigator, rows = replayed(imu)
    assert navigator.status.samples_dropped <= 1
    assert len(navigator.alignments) == 1
    assert len(rows) >= len(clean) - 1
    assert_close(rows, clean, 0.5, 0.02)


def test_a_short_gap_is_bridged_with_more_doubt(trip, clean):
    navigator, rows = replayed(pick(trip.imu, np.abs(seconds(trip.imu) - 15.005) > 0.05))
    assert navigator.notices["imu_gap"].count == 1
    assert (len(rows), navigator.status.samples_dropped) == (len(clean) - 10, 0)
    assert_close(rows, clean, 0.1, 0.01)
    assert (rows["sigma_position_ned_m"][-1] > clean["sigma_position_ned_m"][-1]).all()


def test_a_long_gap_aligns_again():
    trip = simulated("rest", "industrial", 25)
    navigator, rows = replayed(pick(trip.imu, np.abs(seconds(trip.imu) - 12) > 5))
    assert "aligns again" in said(navigator)
    assert [result.heading_source for result in navigator.alignments] == ["given", "none"]
    assert rows["sigma_position_ned_m"][-1, 0] > 5
    assert np.abs(attitude_error(rows, trip.truth)[-1, :2]).max() < 0.5


@pytest.mark.parametrize("size", [1, 500])
def test_a_looping_bag_repeats_itself(size):
    trip = simulated("drive", "consumer", 40, rate_hz=25)
    lap = list(live(trip.imu, trip.fixes + trip.speeds, size=size))
    navigator, rows = run(lap + lap, {"vehicle": "wheeled"})
    assert navigator.notices["time_stepped_back"].count == 1
    assert_same(rows[rows["pass_number"] == 1], rows[rows["pass_number"] == 0])


def test_fixes_on_another_clock_are_named_and_not_fused(trip):
    since_boot = changed(trip.imu, stamp_ns=trip.imu.stamp_ns - trip.imu.stamp_ns[0] + 50 * SECOND)
    navigator, rows = run([*trip.fixes, since_boot])
    assert "at 1700000000 s when the IMU is at 50 s" in said(navigator)
    assert np.isnan(rows["latitude_deg"]).all()


@pytest.mark.parametrize(("period_ns", "cause"), [(10, "limit is 20000 Hz"), (10**10, "max_gap")])
def test_stamps_in_the_wrong_unit(trip, period_ns, cause):
    stamps = np.arange(1, len(trip.imu.stamp_ns) + 1) * period_ns
    assert cause in refused(changed(trip.imu, stamp_ns=stamps))


@pytest.mark.parametrize("factor", [10, 0.1])
def test_a_change_of_rate_is_followed(factor):
    steps = np.repeat([10_000_000, int(10_000_000 / factor)], 600)
    noise = np.random.default_rng(0).normal(0, 1e-3, (1200, 3))
    navigator, _ = replayed(ImuBlock(np.cumsum(steps), noise, noise + [0, 0, G]))
    assert navigator.status.samples_dropped == 0
    assert navigator.status.input_rate_hz == pytest.approx(100 * factor, rel=0.05)
