"""The bounds, the rules of ins/ready, dead sources, gates, and parameters set at run time."""

import dataclasses
import math

import numpy as np
import pytest
from driving import assert_same, horizontal_error, live, run, seconds
from restarting import WHEELED, drive, part

from ins_node import Config, InsError
from ins_node.config import run_time, schema
from ins_node.fusion.hypothesis import HYPOTHESIS
from ins_node.geometry.vector import add_scaled, quat, rotate
from ins_node.inertial import mechanization
from ins_node.navigator.bounds import bounds
from ins_node.navigator.live import LiveNavigator
from ins_node.navigator.output.solution import join
from ins_node.navigator.readiness import Readiness, SourceWatch, unmet

SECOND = 10**9


@pytest.fixture(scope="module")
def driving():
    return run(part(drive(), 0, 34), WHEELED)


@pytest.mark.parametrize("across_m", [0.0, 0.4, 0.7, 1.0])
def test_the_bound_holds_95_percent_of_any_ellipse(driving, across_m):
    navigator, row = driving[0], driving[1][-1].copy()
    c_en = np.array([rotate(quat(row["q_en"]), axis) for axis in np.eye(3)]).T
    level = np.array([[0.6, -0.8 * across_m, 0], [0.8, 0.6 * across_m, 0], [0, 0, 50]])
    row["covariance"][:3, :3] = c_en @ level @ level.T @ c_en.T
    errors = level[:2] @ np.random.default_rng(0).normal(size=(3, 200_000))
    bound_m = bounds(row, navigator._stage.hypotheses[:1])[0]
    assert np.mean(np.hypot(*errors) < bound_m) == pytest.approx(0.95, abs=0.003)


@pytest.mark.parametrize(("odds", "reached"), [(0.1, True), (0.01, False)])
def test_the_bound_reaches_a_rival_that_is_likely_enough(driving, odds, reached):
    navigator, row = driving[0], driving[1][-1]
    pair = np.zeros(2, HYPOTHESIS)
    pair[:] = navigator._stage.leader
    r_e, v_e, q_ep = mechanization.get_ecef(strapdown := pair[1]["estimator"]["strapdown"])
    mechanization.set_ecef(strapdown, add_scaled(r_e, rotate(row["q_en"], (1, 0, 0)), 8), v_e, q_ep)
    pair[1]["memory"]["weight"]["cost"] -= math.log(odds)
    assert bounds(row, pair)[0] == pytest.approx(8 * reached, abs=0.2)


@pytest.mark.parametrize(
    ("changes", "parameters", "why"),
    [
        ({}, {}, None),
        ({}, {"require.position": 0.2, "require.heading": 5}, None),
        ({}, {"require.position": 0.01}, "0.01 m is required"),
        ({}, {"require.heading": 0.01}, "0.01 deg is required"),
        ({"heading_bound_deg": 50}, {}, "heading is good to 50 deg"),
        ({"heading_source": "none"}, {"require.position": 1}, "heading is not known"),
        ({"heading_source": "none", "heading_bound_deg": 180}, {"require.heading": 180}, None),
        ({"heading_source": "none"}, {"publish.tf.mode": "odom_to_base"}, None),
        ({"position_known": False, "message": "lost"}, {}, "lost"),
        ({"level": "error", "message": "mounted"}, {}, "mounted"),
        ({"state": "aligning", "message": "Aligning"}, {}, "Aligning"),
    ],
)
def test_the_requirements(driving, changes, parameters, why):
    status = dataclasses.replace(driving[0].status, **changes)
    found = unmet(status, Config.from_parameters(parameters))
    assert why in found if why else found is None


def test_outputs_that_lag_a_correction_count_against_the_bound(driving):
    config = Config.from_parameters({"require.position": 0.5})
    assert "0.5 m is required" in unmet(driving[0].status, config, lagging=(1.0, 0.0))


def test_a_bound_that_crosses_its_limit_with_each_fix_does_not_flicker():
    readiness, history = Readiness(), []
    for tenth in range(200):
        crossing = 50 <= tenth < 150 and tenth % 10 > 6
        readiness.update("too wide" if crossing else None, tenth * SECOND // 10)
        history.append(readiness.why_not is None)
    assert (1 + np.flatnonzero(np.diff(history))).tolist() == [20, 57, 170]


@pytest.mark.parametrize(("interval_s", "named_s"), [(1, 46), (10, 91)])
def test_a_source_is_dead_after_several_of_its_own_intervals(driving, interval_s, named_s):
    watch, status, named = SourceWatch(), driving[0].status, []
    for second in range(100):
        count = 2 + min(second, 40) // interval_s
        report = dataclasses.replace(status.aids["gnss_position"], received=count)
        now = dataclasses.replace(status, aids={"gnss_position": report})
        # Its interval is unknown until it has been seen twice.
        named += [second] * bool(watch.dead(now, {"gnss"}, second * SECOND) and second > 10)
    assert named == list(range(named_s, 100))
    assert not watch.dead(now, set(), 101 * SECOND)


@pytest.mark.parametrize(
    ("gate", "poor"),
    [("gnss.max_sigma", {"sigma_enu_m": (0.3, 0.05, 0.6)}), ("gnss.min_status", {"status": 1})],
)
def test_a_gate_leaves_out_exactly_the_poor_fixes(gate, poor):
    trip, parameters = drive(), WHEELED | {gate: 0.1 if "sigma" in gate else 2}
    good = [dataclasses.replace(fix, status=2) for fix in trip.fixes if not 12 <= seconds(fix) < 16]
    bad = [dataclasses.replace(f, **{"status": 2} | poor) for f in trip.fixes[60:80]]
    navigator, rows = run(part(trip, 0, 18, [*good, *bad]), parameters)
    assert_same(rows, run(part(trip, 0, 18, good), WHEELED)[1])
    assert navigator.status.aids["gnss_position"].ignored == 20
    assert gate in navigator.notices["gnss_position_barred"].message


def ordered(measurements, orders, parameters=WHEELED):
    """`orders` are parameters by the second at which they are set."""
    navigator, blocks = LiveNavigator(Config.from_parameters(parameters)), []
    *aids, imu = measurements
    for each in live(imu, aids, size=5):
        if orders and navigator.now_ns >= (1_700_000_000 + min(orders)) * SECOND:
            navigator.change(run_time.changed(navigator.config, orders.pop(min(orders))))
        blocks.append(navigator.add(each))
    return navigator, join(blocks)


def test_noise_set_at_run_time_acts_as_it_would_have_from_the_start():
    noise = {"wheel.slip_sigma": 0.02, "wheel.speed_sigma": 0.2, "gnss.least_sigma": 0.5}
    trip = drive()
    aids = [aid for aid in (*trip.fixes, *trip.speeds) if seconds(aid) > 5]
    rows = ordered(part(trip, 0, 14, aids), {4: noise})[1]
    assert_same(rows, ordered(part(trip, 0, 14, aids), {}, WHEELED | noise)[1])
    with pytest.raises(AssertionError):
        assert_same(rows, ordered(part(trip, 0, 14, aids), {})[1], metres=0.01)


def test_the_noise_of_the_imu_can_be_raised():
    quiet, noisy = (
        ordered(part(drive(), 0, 12, []), orders)[1]["sigma_roll_pitch_heading_deg"][-1, 0]
        for orders in ({}, {4: {"imu.gyro_noise": 200.0}})
    )
    assert noisy > 2 * quiet


def test_a_disabled_source_is_no_fault_and_is_used_again_when_enabled():
    trip = drive()
    backwards = [dataclasses.replace(s, speed_mps=-s.speed_mps) for s in trip.speeds]
    faulty = part(trip, 0, 26, [*trip.fixes, *backwards])
    assert ordered(faulty, {})[0].status.level != "ok"
    status = ordered(faulty, {16: {"wheel.enabled": False}})[0].status
    assert (status.level, status.faults) == ("ok", {})
    off_and_on = {16: {"gnss.enabled": False}, 22: {"gnss.enabled": True}}
    navigator, rows = ordered(part(trip, 0, 26), off_and_on)
    assert navigator.status.aids["gnss_position"].received == pytest.approx(100, abs=2)
    assert horizontal_error(rows, trip.truth)[-1] < 0.1


def test_what_can_be_set_and_the_reason_of_a_refusal():
    names = {name for name, _, _ in schema.walk(Config()) if run_time.is_settable(name)}
    assert names >= {"poses_2.enabled", "odometry.drift", "publish.tf.rate", "require.heading"}
    assert not names & {"gnss.lever_arm", "wheel.scale", "publish.tf.mode", "memory.file"}
    with pytest.raises(InsError, match=r"gnss.max_sigma must be a number from 0.001"):
        run_time.changed(Config(), {"gnss.max_sigma": -1})
    with pytest.raises(InsError, match="vehicle cannot be set while"):
        run_time.changed(Config(), {"vehicle": "marine"})
