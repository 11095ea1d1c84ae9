"""The simulator against a general ODE solver, scipy and pyproj; never against our mechanization."""

import dataclasses
import tracemalloc

import numpy as np
import pyproj
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline
from scipy.spatial.transform import Rotation

from ins_node.errors import InsError
from ins_node.inertial.sensor import GRADES, SensorModel
from ins_node.simulator import Simulator, corrupt, simulate

TO_ECEF = pyproj.Transformer.from_crs(4979, 4978)
FLU_TO_FRD = np.array([1, -1, -1, 1, -1, -1])
SILENT = SensorModel(0, 0, 0, 0, 0, 0, 100.0, 0, 0)


def seconds(run):
    return (run.imu.stamp_ns - run.imu.stamp_ns[0]) / 1e9


def rows(imu):
    return np.hstack([imu.gyro, imu.accel])


def rotation(q_wxyz):
    return Rotation.from_quat(np.roll(q_wxyz, -1, axis=-1))


def ned_in_ecef(latitude_deg, longitude_deg):
    angles = np.column_stack([longitude_deg, -90 - np.asarray(latitude_deg)])
    return Rotation.from_euler("ZY", angles, degrees=True)


def skew(v):
    return np.array([[0, -v[2], v[1]], [v[2], 0, -v[0]], [-v[1], v[0], 0]])


def solve(run, sampling, truth):
    """The e-frame equations, driven by a spline through the readings: the final r and C_eb."""
    t, readings, true = seconds(run), rows(run.imu) * FLU_TO_FRD, run.truth
    varying = readings - readings[0]
    if sampling == "mean":
        reading = make_interp_spline(t, np.cumsum(varying, axis=0) * t[1], k=7).derivative()
    else:
        reading = make_interp_spline(t, varying, k=7)
    earth, start = skew([0, 0, truth.OMEGA]), true.position_ecef_m[0]

    def gravity(r):
        p = np.hypot(r[0], r[1])
        lat = np.arctan2(r[2], p * (1 - truth.E2))
        for _ in range(4):
            n = truth.A / np.sqrt(1 - truth.E2 * np.sin(lat) ** 2)
            lat = np.arctan2(r[2] + truth.E2 * n * np.sin(lat), p)
        height = p * np.cos(lat) + r[2] * np.sin(lat) - truth.A**2 / n
        up = np.array([r[0] / (n + height), r[1] / (n + height), np.sin(lat)])
        return -truth.normal_gravity(lat, height) * up

    def slope(time, y):
        now, v, c_eb = reading(time) + readings[0], y[3:6], y[6:].reshape(3, 3)
        dv = c_eb @ now[3:] - 2 * earth @ v + gravity(start + y[:3])
        return np.concatenate([v, dv, (c_eb @ skew(now[:3]) - earth @ c_eb).ravel()])

    v_e = ned_in_ecef(true.latitude_deg[:1], true.longitude_deg[:1]).apply(true.velocity_ned_mps[0])
    y0 = np.concatenate([np.zeros(3), v_e[0], rotation(true.q_eb[0]).as_matrix().ravel()])
    end = solve_ivp(slope, (0, t[-1]), y0, "DOP853", rtol=1e-12, atol=1e-13, max_step=1).y[:, -1]
    return start + end[:3], Rotation.from_matrix(end[6:].reshape(3, 3))


@pytest.mark.parametrize(
    ("scenario", "sampling", "duration_s", "settings"),
    [
        ("rest", "mean", 600, {"origin": (-33.0, -70.0, 2000.0), "rate_hz": 10}),
        ("sway", "mean", 60, {}),
        ("drive", "mean", 600, {}),
        ("drive", "instant", 100, {"rest_s": 0, "origin": (0.0, 179.999, 0.0)}),
        ("flight", "mean", 600, {"rest_s": 5, "rate_hz": 20}),
        ("pole", "instant", 300, {}),
        ("under_way", "mean", 40, {"wave_height_m": 3, "rate_hz": 50}),
        ("turning", "mean", 30, {"rest_s": 4.3}),
    ],
)
def test_a_general_solver_follows_the_ideal_readings(
    truth, scenario, sampling, duration_s, settings
):
    run = simulate(scenario, None, sampling=sampling, duration_s=duration_s, **settings)
    position, attitude = solve(run, sampling, truth)
    assert np.linalg.norm(position - run.truth.position_ecef_m[-1]) < 1e-3
    assert (attitude.inv() * rotation(run.truth.q_eb[-1])).magnitude() < 1e-9


@pytest.mark.parametrize("scenario", ["sway", "drive", "flight", "pole", "under_way"])
def test_the_truths_columns_agree(scenario):
    run = simulate(scenario, rate_hz=10, duration_s=400)
    true = run.truth
    ecef = TO_ECEF.transform(true.latitude_deg, true.longitude_deg, true.altitude_m)
    np.testing.assert_allclose(np.column_stack(ecef), true.position_ecef_m, rtol=0, atol=1e-6)
    c_en = ned_in_ecef(true.latitude_deg, true.longitude_deg)
    angles = np.column_stack([true.heading_deg, true.pitch_deg, true.roll_deg])
    c_eb = c_en * Rotation.from_euler("ZYX", angles, degrees=True)
    assert (c_eb.inv() * rotation(true.q_eb)).magnitude().max() < 1e-12
    path = make_interp_spline(seconds(run), true.position_ecef_m - true.position_ecef_m[0], k=7)
    velocity = path.derivative()(seconds(run))
    np.testing.assert_allclose(c_en.apply(true.velocity_ned_mps), velocity, rtol=0, atol=1e-4)


def test_the_car_starts_as_told_waits_and_never_slips():
    run = simulate("drive", rest_s=30, origin=(-20.0, 130.0, 5.0), heading_deg=250, rate_hz=10)
    true, t = run.truth, seconds(run)
    start = true.latitude_deg[0], true.longitude_deg[0], true.altitude_m[0], true.heading_deg[0]
    assert start == pytest.approx((-20, 130, 5, 250), abs=1e-11)
    angles = np.column_stack([true.heading_deg, true.pitch_deg, true.roll_deg])
    v_b = Rotation.from_euler("ZYX", angles, degrees=True).inv().apply(true.velocity_ned_mps)
    assert np.abs(v_b[:, 1:]).max() < 1e-12
    assert not v_b[t <= 30].any()
    assert v_b[t == 40, 0] > 1
    assert np.sum(v_b[t > 60, 0] == 0) > 300  # half a minute of stops
    assert 20 < v_b[:, 0].max() < 25
    assert np.ptp(true.altitude_m) > 10
    assert np.ptp(np.unwrap(true.heading_deg, period=360)) > 180


def test_the_flight_is_fast_and_its_turns_are_coordinated():
    run = simulate("flight", rate_hz=2)
    assert np.linalg.norm(run.truth.velocity_ned_mps[-1]) == pytest.approx(250, abs=10)
    assert run.truth.roll_deg.min() < -20 < 20 < run.truth.roll_deg.max()
    assert np.abs(run.imu.accel[:, 1]).max() < 0.5
    assert run.speeds == []


def test_a_moored_vessel_heaves_as_the_waves_are_high_and_stays_where_it_is():
    run = simulate("moored", wave_height_m=2, rate_hz=2, sampling="instant")
    true = run.truth
    assert 4 * true.altitude_m.std() == pytest.approx(2, rel=0.02)
    assert 8 < true.roll_deg.max() < 12
    assert np.linalg.norm(true.position_ecef_m - true.position_ecef_m[0], axis=1).max() < 3
    assert np.linalg.norm(true.velocity_ned_mps, axis=1).min() > 0.01
    assert run.speeds == []


@pytest.mark.parametrize("current_mps", [None, -2.0])
def test_a_current_sets_the_track_off_the_heading(current_mps):
    true = simulate("under_way", current_mps=current_mps, heading_deg=200, rate_hz=2).truth
    north, east, _ = true.velocity_ned_mps.mean(axis=0)
    set_deg = np.degrees(np.arctan2(east, north)) % 360 - true.heading_deg.mean()
    assert set_deg == pytest.approx(np.degrees(np.arctan2(current_mps or 1, 5)), abs=0.3)
    assert true.heading_deg[0] == pytest.approx(200, abs=1e-11)


def test_a_vessel_is_still_level_after_a_thousand_kilometres():
    quick = {"rate_hz": 1, "sampling": "instant", "gnss_rate_hz": 0, "wave_height_m": 0}
    true = simulate("under_way", duration_s=2e5, **quick).truth
    assert np.abs([true.roll_deg, true.pitch_deg]).max() < 1e-9


def test_the_half_turns_go_there_and_back_with_a_rest_before_each():
    run = simulate("turning", rest_s=20.5, duration_s=100, heading_deg=10, rate_hz=10)
    true, t = run.truth, seconds(run)
    resting = t % 28.5 <= 20.5
    expected_deg = np.where(t // 28.5 % 2, 190, 10)
    np.testing.assert_allclose(true.heading_deg[resting], expected_deg[resting], rtol=0, atol=1e-9)
    assert (true.heading_deg.min(), true.heading_deg.max()) == pytest.approx((10, 190))
    assert not true.velocity_ned_mps.any()


@pytest.mark.parametrize(
    ("scenario", "settings", "message"),
    [
        ("drive", {"wave_height_m": 1}, "Waves need a vessel"),
        ("moored", {"current_mps": 1}, "only a vessel under_way"),
        ("moored", {"wave_height_m": -1}, "wave height must be"),
        ("under_way", {"current_mps": float("nan")}, "current must be"),
    ],
)
def test_a_sea_that_cannot_be_is_refused(scenario, settings, message):
    with pytest.raises(InsError, match=message):
        Simulator(scenario, **settings)


def test_the_pole_is_crossed():
    true = simulate("pole").truth
    assert true.latitude_deg.max() > 90 - 0.25 / 111e3  # within one sample's travel
    assert true.longitude_deg[0] - true.longitude_deg[-1] == pytest.approx(180)
    assert true.heading_deg[-1] == pytest.approx(180)


@pytest.mark.parametrize(("scenario", "most_mps2"), [("drive", 3.5), ("flight", 5.0)])
def test_the_tenth_hour_is_as_gentle_as_the_first(scenario, most_mps2):
    run = simulate(scenario, duration_s=36000, rate_hz=1, sampling="instant", gnss_rate_hz=0)
    assert np.abs(run.imu.accel - (0, 0, 9.8)).max() < most_mps2
    assert np.ptp(run.truth.altitude_m[1000:]) < 1001


@pytest.mark.parametrize("samples", [1, 37, 2049])
def test_chunking_changes_nothing(samples):
    settings = {"duration_s": 1 if samples == 1 else 20, "rest_s": 0, "rate_hz": 130, "seed": 4}
    settings |= {"gnss_rate_hz": 3, "wheel_rate_hz": 170}
    whole = simulate("drive", GRADES["consumer"], **settings)
    chunks = list(Simulator("drive", GRADES["consumer"], **settings).chunks(samples))
    np.testing.assert_array_equal(np.vstack([rows(c.imu) for c in chunks]), rows(whole.imu))
    for field in dataclasses.fields(whole.truth):
        joined = np.concatenate([getattr(c.truth, field.name) for c in chunks])
        np.testing.assert_array_equal(joined, getattr(whole.truth, field.name))
    assert [fix for c in chunks for fix in c.fixes] == whole.fixes
    assert [speed for c in chunks for speed in c.speeds] == whole.speeds


def test_memory_does_not_grow_with_the_run():
    def peak(duration_s):
        simulator = Simulator("drive", GRADES["consumer"], duration_s=duration_s)
        tracemalloc.start()
        count = sum(len(chunk.imu.stamp_ns) for chunk in simulator.chunks(2048))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert count == simulator.sample_count
        return most

    assert peak(500) < 1.1 * peak(50)


def test_corrupt_gives_the_errors_of_the_same_seed():
    ideal = simulate("sway", duration_s=30).imu
    noisy = simulate("sway", GRADES["tactical"], duration_s=30, seed=7).imu
    np.testing.assert_array_equal(rows(corrupt(ideal, GRADES["tactical"], 7)), rows(noisy))
    assert np.all(rows(corrupt(ideal, GRADES["tactical"], 8)) != rows(noisy))


def errors(ideal, seed, **figures):
    return rows(corrupt(ideal, dataclasses.replace(SILENT, **figures), seed)) - rows(ideal)


@pytest.mark.parametrize("rate_hz", [50, 400])
def test_white_noise_has_the_stated_density(rate_hz):
    ideal = simulate("rest", duration_s=20000 / rate_hz, rate_hz=rate_hz).imu
    density = errors(ideal, 1, gyro_noise=0.6, accel_noise=0.12).std(axis=0) / np.sqrt(rate_hz)
    np.testing.assert_allclose(density, np.repeat([np.radians(0.01), 0.002], 3), rtol=0.02)


@pytest.mark.parametrize(
    ("figures", "sigmas"),
    [
        ({"gyro_bias": 3600, "accel_bias": 2}, (np.radians(1), 0.0196133)),
        ({"gyro_bias_instability": 36, "accel_bias_instability": 1}, (np.radians(0.01), 0.0098067)),
        ({"gyro_scale_error": 100, "accel_scale_error": 3000}, (2e-4, 6e-3)),
    ],
)
def test_errors_at_switch_on_have_the_stated_spread(figures, sigmas):
    twos = np.full((2, 3), 2.0)
    ideal = dataclasses.replace(simulate("rest", duration_s=0.01).imu, gyro=twos, accel=twos)
    first = np.array([errors(ideal, seed, **figures)[0] for seed in range(300)])
    np.testing.assert_allclose([first[:, :3].std(), first[:, 3:].std()], sigmas, rtol=0.08)


def test_the_bias_wanders_as_a_gauss_markov_process():
    ideal = simulate("rest", duration_s=5000, rate_hz=10, sampling="instant", gnss_rate_hz=0).imu
    wander = errors(ideal, 2, gyro_bias_instability=3600, bias_correlation_time=2)[:, :3]
    assert wander.std() == pytest.approx(np.radians(1), rel=0.03)
    assert np.mean(wander[20:] * wander[:-20]) / wander.var() == pytest.approx(1 / np.e, abs=0.03)
    driving = wander[1:] - np.exp(-0.05) * wander[:-1]
    assert np.abs(driving).max() < 5.5 * np.radians(1) * np.sqrt(0.1)  # no seam between batches


def test_fixes_and_speeds_have_the_stated_errors():
    settings = {"gnss_rate_hz": 10, "gnss_sigma_m": 3.0, "wheel_scale": 0.98}
    run = simulate("drive", rate_hz=10, wheel_sigma_mps=0.1, **settings)
    true = run.truth
    assert [fix.stamp_ns for fix in run.fixes] == true.stamp_ns.tolist()
    assert run.fixes[0].sigma_enu_m == (3, 3, 6)
    places = np.array([(f.latitude_deg, f.longitude_deg, f.altitude_m) for f in run.fixes])
    miss_e = np.column_stack(TO_ECEF.transform(*places.T)) - true.position_ecef_m
    miss_n = ned_in_ecef(true.latitude_deg, true.longitude_deg).inv().apply(miss_e)
    np.testing.assert_allclose(np.sqrt(np.mean(miss_n**2, axis=0)), (3, 3, 6), rtol=0.03)
    speed = np.linalg.norm(true.velocity_ned_mps, axis=1)
    miss = np.array([reading.speed_mps for reading in run.speeds]) - 0.98 * speed
    assert np.sqrt(np.mean(miss[speed > 0] ** 2)) == pytest.approx(0.1, rel=0.03)
    assert not miss[speed == 0].any()


def test_an_outage_removes_its_fixes_and_leaves_the_rest():
    fixes = simulate("rest", duration_s=10).fixes
    assert simulate("rest", duration_s=10, gnss_outages_s=[(3, 7)]).fixes == fixes[:3] + fixes[7:]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"scenario": "swim"}, "one of rest, sway"),
        ({"sampling": "last"}, "mean or instant"),
        ({"duration_s": 0}, "duration"),
        ({"duration_s": float("nan")}, "duration"),
        ({"rest_s": -1}, "rest"),
        ({"rate_hz": 0}, "IMU rate"),
        ({"seed": -1}, "seed"),
        ({"origin": (91, 0, 0)}, "latitude"),
        ({"origin": (1, 2)}, "origin"),
        ({"start_ns": 1.5}, "start_ns"),
        ({"gnss_outages_s": [(5, 2)]}, "outage"),
        ({"sensor": dataclasses.replace(SILENT, gyro_noise=-1)}, "figures"),
    ],
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(InsError, match=cause):
        simulate(**{"scenario": "drive"} | settings)
