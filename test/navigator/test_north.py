"""North without standing still: under way, afloat, on wheels, between stops and by turning."""

import dataclasses

import numpy as np
import pytest
from driving import (
    PLACE,
    assert_finite,
    assert_same,
    attitude_error,
    changed,
    horizontal_error,
    live,
    pick,
    run,
    said,
    seconds,
    simulated,
)

from benchmarks import north as ways
from ins_node import Config, Navigator
from ins_node.aids.control_status import FROM_GYROCOMPASS
from ins_node.inertial.sensor import GRADES
from ins_node.intake.samples import SAMPLE
from ins_node.measurements import PoseReset
from ins_node.navigator.startup import grade
from ins_node.navigator.startup.bins import Bins
from ins_node.navigator.startup.turning import TurnGuide

NAVIGATION = {"imu.grade": "navigation"}
EARLY = NAVIGATION | {"alignment.publish_early": True}


def plan_of(way, seed, **changes):
    return dataclasses.replace(way(np.random.default_rng([seed, 3])), **changes)


def already_driving(seconds_in_all):
    trip = simulated("drive", "navigation", seconds_in_all, rate_hz=20)
    return trip, pick(trip.imu, seconds(trip.imu) > 25)


@pytest.mark.long
@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize(
    ("way", "sigma_deg"),
    [
        (ways.quiet_berth, 0.15),
        (ways.moored, 0.4),
        (ways.under_way, 0.5),
        (ways.on_wheels, 0.8),
        (ways.driving_with_fixes, 0.3),
        (ways.leaves_early, 0.15),
        (ways.half_turns, 1.5),
    ],
)
def test_each_way_finds_north_and_no_error_outruns_its_sigma(shared, way, sigma_deg, seed):
    _, rows, _, errors = ways.run(plan_of(way, seed), seed)
    error, sigma = errors["heading"]
    assert rows["heading_source"][-1] == FROM_GYROCOMPASS
    assert error[-1] < 3 * sigma[-1] < 3 * sigma_deg
    for name, (size, sigma) in errors.items():
        assert np.mean(size > 4 * sigma + 0.03) < 0.03, name


@pytest.mark.long
@pytest.mark.parametrize("way", [ways.moored, ways.under_way, ways.on_wheels, ways.half_turns])
def test_no_false_north_from_a_consumer_gyro(shared, way):
    plan = plan_of(way, 1, sensor=GRADES["consumer"])
    navigator, rows, _, errors = ways.run(plan, 1)
    assert not (rows["heading_source"] == FROM_GYROCOMPASS).any()
    assert "imu.grade" in said(navigator)
    assert errors["tilt"][0][-1] < 4 * errors["tilt"][1][-1]


@pytest.mark.long
def test_a_north_that_the_gyros_then_contradict_is_withdrawn():
    trip, imu = already_driving(260)
    # Along the first north, so that the direction is right and the size is not.
    biased = changed(imu, gyro=imu.gyro + np.radians([2.0, 1.15, 0.0]) / 3600)
    navigator, rows = run([*trip.speeds, biased], PLACE | NAVIGATION)
    assert (rows["heading_source"] == FROM_GYROCOMPASS).any()
    assert navigator.status.heading_source == "none"
    assert "not the Earth's rate" in said(navigator)


@pytest.mark.long
def test_a_vessel_stays_near_the_surface_and_is_never_at_rest(shared):
    plan = plan_of(ways.moored, 1, seconds=1500)
    _, rows, _, errors = ways.run(dataclasses.replace(plan, settings=plan.settings | EARLY), 1)
    error, sigma = errors["height"]
    assert error.max() < 2.5
    assert sigma.max() < 3
    assert not rows["at_rest"].any()


@pytest.mark.long
def test_dead_reckoning_is_turned_to_north_and_odom_does_not_jump():
    trip = simulated("drive", "navigation", 200, rate_hz=20, rest_s=0)
    navigator, rows = run([*trip.speeds, trip.imu], PLACE | NAVIGATION)
    assert navigator.status.heading_source == "gyrocompass"
    assert horizontal_error(rows, trip.truth)[-1] < 30
    assert np.array_equal(rows["stamp_ns"], trip.imu.stamp_ns[-len(rows) :])
    assert np.linalg.norm(np.diff(rows["odom_position"], axis=0), axis=1).max() < 25 / 20


@pytest.mark.long
def test_blocks_change_nothing_and_late_fixes_serve_as_well():
    trip, imu = already_driving(110)
    aids = [fix for fix in trip.fixes if fix.stamp_ns > imu.stamp_ns[0]]
    navigator, whole = run([*aids, imu], NAVIGATION)
    assert navigator.status.heading_source != "none"
    for size in (1, 37):
        assert_same(run(live(imu, aids, size=size), NAVIGATION)[1], whole)
    late = run(live(imu, aids, delay_s=0.6, size=3), NAVIGATION)[1]
    sigma_deg = late["sigma_roll_pitch_heading_deg"][-1, 2]
    assert abs(attitude_error(late, trip.truth)[-1, 2]) < 3 * sigma_deg
    assert sigma_deg == pytest.approx(whole["sigma_roll_pitch_heading_deg"][-1, 2], rel=0.1)


@pytest.mark.long
def test_publishing_early_levels_at_once_and_ends_as_well_as_waiting():
    trip = simulated("sway", "navigation", 70, rate_hz=20)
    settings = PLACE | {"alignment.duration": 60}
    waited, late = run([trip.imu], settings | NAVIGATION)
    navigator, rows = run([trip.imu], settings | EARLY)
    error, sigma = attitude_error(rows, trip.truth), rows["sigma_roll_pitch_heading_deg"]
    assert seconds(rows)[0] < 3.1 < 60 <= seconds(late)[0]
    assert np.abs(error[:, :2]).max() < 0.1
    assert (np.abs(error[:, 2]) < 3 * sigma[:, 2]).all()
    assert sigma[0, 2] > 100 > 10 > sigma[len(rows) // 2, 2] > sigma[-1, 2]
    assert_same(rows[-100:], late[-100:], metres=1e-3, degrees=1e-6)
    assert navigator.alignment.heading == pytest.approx(waited.alignment.heading, abs=0.4)
    assert not navigator.notices


@pytest.mark.long
def test_a_jolt_does_not_cost_an_early_north():
    trip = simulated("rest", "navigation", 90, rate_hz=20)
    imu, time_s = changed(trip.imu), seconds(trip.imu)
    imu.accel[20:22, 0] += [1.0, -1.0]  # so that it was never quite still
    imu.gyro[24:34, 0] += np.repeat([0.02, -0.02], 5)
    imu.accel[:, 1] += np.where(np.abs(time_s - 15) < 1, 1.5 * np.sin(np.pi * (time_s - 15)), 0)
    navigator, rows = run([imu], PLACE | EARLY)
    sigma_deg = rows["sigma_roll_pitch_heading_deg"][-1, 2]
    assert abs(attitude_error(rows, trip.truth)[-1, 2]) < 3 * sigma_deg < 3
    assert "roughly" not in said(navigator)


@pytest.mark.long
def test_an_initial_pose_outlasts_the_new_starts():
    imu = simulated("rest", "navigation", 30, rate_hz=20).imu
    order = PoseReset(int(imu.stamp_ns[100]), 40.0, -7.0, np.radians(60))
    blocks = [pick(imu, slice(0, 100)), order, pick(imu, slice(100, None))]
    navigator, rows = run(blocks, PLACE | EARLY)
    assert navigator.status.heading_source == "gyrocompass"
    assert rows["position_ned_m"][-1, :2] == pytest.approx([-7, 40], abs=0.05)


@pytest.mark.long
def test_waits_for_the_sigma_that_is_asked_for():
    imu, found = simulated("rest", "navigation", 100, rate_hz=20).imu, []
    for wanted in (1.0, 0.15):
        settings = PLACE | NAVIGATION | {"alignment.until_heading_sigma": wanted}
        found.append(result := run([imu], settings)[0].alignment)
        assert 0.75 * wanted < result.heading_sigma <= wanted
        assert abs(result.heading - 30) < 3 * wanted
    assert found[0].duration_s < 20 < 40 < found[1].duration_s


@pytest.mark.long
def test_does_not_wait_for_a_sigma_that_the_bias_forbids():
    imu = simulated("rest", "tactical", 220, rate_hz=20).imu
    settings = {"imu.grade": "tactical", "alignment.until_heading_sigma": 1.0}
    navigator, _ = run([imu], PLACE | settings)
    assert 180 <= navigator.alignment.duration_s < 210
    assert "imu.gyro_bias limits the heading to 5.8 deg" in said(navigator)
    assert "still for" in navigator.status.message


def test_the_guide_says_when_to_turn():
    guide, heard = TurnGuide(), []
    for turn_deg, at_rest, count in ((0, True, 59), (0, True, 1), (30, False, 6), (0, True, 1)):
        for _ in range(count):
            guide.follow(1.0, turn_deg, at_rest)
        heard.append(guide.advice)
    assert heard == [
        "Keep still for 1 s more, and then turn.",
        "Turn now: half a turn on the spot.",
        "Stop after half a turn.",
        "Keep still for 59 s more, and then turn.",
    ]


@pytest.mark.long
def test_diagnostics_ask_for_a_turn_only_where_it_is_needed():
    imu = simulated("rest", "industrial", 70, rate_hz=20).imu
    for method, advice in (("gyrocompass", "Turn now"), ("auto", "")):
        settings = {"imu.grade": "industrial", "alignment.method": method}
        status = run([imu], PLACE | settings)[0].status
        assert (status.heading_source, status.level) == ("none", "ok")
        assert (advice in status.message, bool(status.advice)) == (True, bool(advice))


@pytest.mark.long
@pytest.mark.parametrize("seed", range(12))
def test_wild_input_during_a_search_never_raises(seed):
    rng = np.random.default_rng(seed)
    trip = simulated("drive", "navigation", 50, rate_hz=20, rest_s=20)
    imu = changed(trip.imu)
    for at in rng.integers(0, 900, 3):
        field = getattr(imu, rng.choice(["gyro", "accel"]))
        field[at : at + rng.integers(1, 200)] = rng.normal(size=3) * rng.choice([0, 1, 20])
    kept = np.abs(seconds(imu) - rng.uniform(3, 45)) > rng.uniform(0, 1.2)
    fixes = [
        dataclasses.replace(fix, latitude_deg=rng.uniform(-90, 90)) if rng.random() < 0.1 else fix
        for fix in trip.fixes
    ]
    settings = EARLY | {"vehicle": str(rng.choice(["free", "marine", "wheeled", "handheld"]))}
    if seed % 3 == 0:
        settings |= {f"imu.{name}": 0.0 for name in ("gyro_noise", "accel_noise", "gyro_bias")}
    navigator = Navigator(Config.from_parameters(settings))
    aids = [*fixes[: seed % 2 * 99], *trip.speeds[: seed // 2 % 2 * 999]]
    for measurement in live(pick(imu, kept), aids, size=9):
        assert_finite(navigator.add(measurement))
    assert navigator.status.samples_used > 500


@pytest.mark.long
@pytest.mark.parametrize("scenario", ["drive", "flight"])
@pytest.mark.parametrize("start_s", [25, 70, 150])
def test_smooth_manoeuvres_do_not_pass_for_a_bad_gyro(scenario, start_s):
    trip = simulated(scenario, "navigation", 450, rate_hz=10)
    imu, config = (
        pick(trip.imu, seconds(trip.imu) > start_s),
        Config.from_parameters(PLACE | NAVIGATION),
    )
    bins, samples = Bins("mean", 1), np.zeros(len(imu.stamp_ns), SAMPLE)
    samples["stamp_ns"], samples["gyro"], samples["accel"] = imu.stamp_ns, imu.gyro, imu.accel
    watch = grade.Watch(config.sensor)
    while len(samples) > 5:
        samples = bins.fill(samples)[1]
        assert not watch.excess(bins.watch.span(0))
    assert "worse_than_grade" not in run([*trip.fixes, imu], NAVIGATION)[0].notices


@pytest.mark.long
def test_fixes_worse_than_stated_do_not_cost_the_north(shared):
    plan = plan_of(ways.under_way, 1)
    _, rows, _, errors = ways.run(dataclasses.replace(plan, stated_share=0.3), 1)
    assert rows["heading_source"][-1] == FROM_GYROCOMPASS
    error, sigma = errors["heading"]
    assert error[-1] < 3 * sigma[-1]
    assert np.median(error[len(error) // 2 :]) < 0.5


@pytest.mark.long
def test_biases_that_are_said_never_to_wander():
    plan = ways.on_wheels(np.random.default_rng(1001))
    steady = {"imu.gyro_bias_instability": 0, "imu.accel_bias_instability": 0}
    plan = dataclasses.replace(plan, settings=plan.settings | steady)
    error_deg, sigma_deg = ways.run(plan, 1001)[3]["heading"]
    assert error_deg[-1] < 3 * sigma_deg[-1] < 0.5
