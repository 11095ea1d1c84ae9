"""No sequence of measurements makes the engine raise, publish a NaN, or depend on its cut."""

import dataclasses
import tracemalloc

import numpy as np
import pytest
from driving import PLACE, assert_finite, changed, live, pick, run, simulated
from hypothesis import given, settings
from hypothesis import strategies as st
from sensing import Senses

from ins_node import Config, Navigator, _compiled
from ins_node import measurements as m
from ins_node.formats.messages.outputs import Outputs
from ins_node.navigator.output.solution import join

TRIP = simulated("drive", "consumer", 12, rate_hz=20, rest_s=2)
START = int(TRIP.imu.stamp_ns[0])
any_number = st.floats() | st.floats(-30, 30) | st.sampled_from([0.0, 1e-300, 1e20, -1.0])
vector = st.tuples(any_number, any_number, any_number)
sigma = st.none() | any_number
stamp = st.integers(START, START + 12 * 10**9) | st.integers(-(2**31) * 10**9, 2**31 * 10**9)
frame = st.sampled_from(["", "base_link", "/imu", "odom", "map"])
near = st.floats(46.99, 47.01) | st.floats(-90, 90) | any_number
aid = st.one_of(
    st.builds(m.GnssFix, stamp, near, near, any_number, st.none() | vector, st.just(0), frame),
    st.builds(m.GnssVelocity, stamp, vector, st.none() | vector),
    st.builds(m.WheelSpeed, stamp, any_number, sigma),
    st.builds(m.MagneticField, stamp, vector, frame),
    st.builds(m.Pressure, stamp, st.floats(1e4, 1.1e5) | any_number),
    st.builds(m.PoseReset, stamp, any_number, any_number, any_number, sigma, sigma, frame),
    st.builds(m.StaticTransform, frame, frame, vector, st.permutations([1.0, 0.0, 0.0, 0.0])),
)
quaternion = (
    st.none() | st.tuples(*[any_number] * 4) | st.permutations([0.6, 0.8, 0.0, 0.0]).map(tuple)
)
pose = stamp, vector, quaternion, st.none() | vector, st.none() | vector, frame, frame
sense = st.one_of(
    st.builds(m.MapPose, *pose),
    st.builds(m.OdometryPose, *pose),
    st.builds(m.Heading, stamp, any_number, sigma, frame, quaternion),
    st.builds(m.BodyVelocity, stamp, vector, st.none() | vector, frame),
    st.builds(m.Range, stamp, vector, any_number, sigma, frame),
    st.builds(m.Depth, stamp, any_number, sigma, frame, st.none() | any_number, sigma),
)
row = st.integers(0, len(TRIP.imu.stamp_ns) - 1)
damage = st.one_of(
    st.tuples(st.sampled_from(["gyro", "accel"]), row, st.integers(1, 120), vector),
    st.tuples(st.just("stamp_ns"), row, st.integers(1, 40), stamp),
    st.tuples(st.just("shift"), row, st.just(999), st.integers(-(10**10), 10**10)),
)
parameters = st.fixed_dictionaries(
    {
        "alignment.duration": st.just(1),
        "magnetometer.enabled": st.just(True),
        "vehicle": st.sampled_from(["free", "wheeled", "handheld"]),
        "imu.grade": st.sampled_from(["consumer", "navigation"]),
        "imu.sampling": st.sampled_from(["mean", "instant"]),
        "alignment.method": st.sampled_from(["auto", "given"]),
        "mechanization.frame": st.sampled_from(["ecef", "ned"]),
        "mechanization.scheme": st.sampled_from(["polynomial", "runge_kutta"]),
        "hold_altitude": st.booleans(),
    }
)


def damaged(damages):
    imu = changed(TRIP.imu, frame_id="imu")
    for field, at, count, value in damages:
        if field == "shift":
            imu.stamp_ns[at:] += value
        else:
            getattr(imu, field)[at : at + count] = value
    return imu


@settings(max_examples=300 if _compiled.has_numba() else 30)
@given(
    parameters,
    st.booleans(),
    st.lists(damage, max_size=5),
    st.lists(st.tuples(row, aid | st.none())),
)
def test_never_raises_and_stays_finite(parameters, placed, damages, events):
    config = Config.from_parameters(parameters | (PLACE if placed else {}))
    navigator, imu, blocks, done = Navigator(config), damaged(damages), [], 0
    for at, event in sorted(events, key=lambda pair: pair[0]):
        blocks.append(navigator.add(pick(imu, slice(done, at))))
        navigator.realign() if event is None else navigator.add(event)
        done = at
    rows = join([*blocks, navigator.add(pick(imu, slice(done, None))), navigator.flush()])
    assert_finite(rows)
    assert (rows["sigma_position_ned_m"] > 0).all()
    assert (np.diff(rows["stamp_ns"])[np.diff(rows["pass_number"]) == 0] > 0).all()
    status = navigator.status
    assert status.samples_read == status.samples_used + status.samples_dropped == len(imu.stamp_ns)
    Outputs(config, lambda *message: None).add(rows[::10].copy())


@settings(max_examples=150 if _compiled.has_numba() else 10)
@given(parameters, st.sets(st.integers(0, 5)), st.lists(st.tuples(sense, st.integers(1, 12))))
def test_wild_senses_among_sound_ones_leave_it_finite(parameters, chosen, wild):
    senses = Senses(TRIP, 4)
    sound = (
        senses.poses(*senses.seen_from()),
        senses.odometry(*senses.drifted()),
        senses.headings(),
        senses.velocities(senses.body_velocity()),
        senses.depths(senses.depth()),
        TRIP.fixes,
    )
    aids = [aid for number in chosen for aid in sound[number]]
    for aid, count in wild:
        aids += [dataclasses.replace(aid, stamp_ns=aid.stamp_ns + i * 10**8) for i in range(count)]
    navigator, rows = run(live(TRIP.imu, aids, size=10), parameters)
    assert_finite(rows)
    assert np.isfinite(list(navigator.status.estimates.values())).all()


@settings(max_examples=100 if _compiled.has_numba() else 10)
@given(parameters, st.lists(damage, max_size=4), st.integers(1, 50))
def test_the_cut_into_blocks_does_not_matter(parameters, damages, size):
    imu = damaged(damages)
    whole, parts = run([imu], parameters)[1], run(live(imu, size=size), parameters)[1]
    for name in ("stamp_ns", "position_e", "q_eb", "covariance", "odom_position"):
        assert np.array_equal(whole[name], parts[name]), name


def test_single_samples_give_the_same_rows_and_the_caller_may_keep_them():
    imu, navigator = simulated("drive", "consumer", 12, rate_hz=25, rest_s=4).imu, Navigator()
    samples = zip(imu.stamp_ns.tolist(), np.hstack([imu.gyro, imu.accel]).tolist())
    kept = np.concatenate([navigator.add_sample(*sample) for sample in samples])
    whole = run([imu])[1]
    for name in whole.dtype.names:
        np.testing.assert_array_equal(kept[name], whole[name], name)


@pytest.mark.skipif(not _compiled.has_numba(), reason="numba is absent or switched off")
def test_compiled_and_plain_python_agree():
    trip = simulated("drive", "consumer", 25, rate_hz=20, rest_s=4)
    measurements = [*trip.fixes, *trip.speeds, trip.imu]
    compiled = run(measurements, {"vehicle": "wheeled"})[1]
    _compiled.run_plain(True)
    try:
        plain = run(measurements, {"vehicle": "wheeled"})[1]
    finally:
        _compiled.run_plain(False)
    assert not np.array_equal(plain["covariance"], compiled["covariance"])  # both paths ran
    assert plain["position_e"] == pytest.approx(compiled["position_e"], abs=1e-6)
    assert plain["q_eb"] == pytest.approx(compiled["q_eb"], abs=1e-8)


@pytest.mark.long
def test_a_long_block_needs_little_memory_beyond_its_result():
    imu = simulated("rest", "consumer", 600, rate_hz=200).imu
    expected = run(live(imu, size=1500))[1]
    navigator = Navigator()
    tracemalloc.start()
    rows = navigator.add(imu)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.1 * rows.nbytes
    assert np.array_equal(rows["covariance"], expected["covariance"])
