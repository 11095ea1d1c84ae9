"""The mechanizations against closed-form truth."""

import numpy as np
import pytest
from driving import PURE, horizontal_error, run, simulated

from benchmarks.pure_inertial import final_miss
from benchmarks.pure_inertial import readings as samples
from ins_node import InsError
from ins_node.inertial.strapdown import Strapdown


def errors(scenario, sampling="mean", **options):
    return final_miss(scenario.state, samples(scenario, sampling), sampling=sampling, **options)


@pytest.mark.parametrize(
    ("name", "measure", "mean_limit", "instant_limit"),
    [
        pytest.param("rest", 0, 1e-3, 1e-3, marks=pytest.mark.long),
        pytest.param("drive", 0, 7e-5, 3e-4, marks=pytest.mark.long),
        pytest.param("flight", 0, 4e-3, 0.1, marks=pytest.mark.long),
        ("coning", 2, 0.016, 0.21),
        ("sculling", 1, 0.09, 1.0),
    ],
)
def test_both_frames_meet_the_targets(truth, name, measure, mean_limit, instant_limit):
    scenario = truth.generate(name)
    for frame in ("ecef", "ned"):
        assert errors(scenario, "mean", frame=frame)[measure] < mean_limit
        assert errors(scenario, "instant", frame=frame)[measure] < instant_limit


@pytest.mark.parametrize("sampling", ["mean", "instant"])
def test_runge_kutta_converges_at_its_order(truth, monkeypatch, sampling):
    """Kutta's step is third order. In coning that term averages out, which leaves the fourth."""
    monkeypatch.setitem(truth.SCENARIOS, "coning", (truth.coning, 4))
    drift = [
        errors(truth.generate("coning", rate), sampling, scheme="runge_kutta")[2]
        for rate in (200, 400, 800)
    ]
    assert np.log2(np.divide(drift[:-1], drift[1:])) == pytest.approx([4, 4], abs=0.1)


def uneven(truth, name, steps_s, sampling):
    t = np.round(np.concatenate([[70.0], 70.0 + np.cumsum(steps_s)]), 9)
    state = truth.evaluate(name, t)
    readings = np.hstack([state.gyro, state.accel])
    if sampling == "mean":
        readings[1:] = 0
        for x, weight in zip(*np.polynomial.legendre.leggauss(6)):
            at = truth.evaluate(name, t[1:] + np.diff(t) * (x - 1) / 2)
            readings[1:] += np.hstack([at.gyro, at.accel]) * weight / 2
    return state, (np.round(t * 1e9).astype(np.int64), readings[:, :3], readings[:, 3:])


@pytest.mark.parametrize("sampling", ["mean", "instant"])
@pytest.mark.parametrize("scheme", ["polynomial", "runge_kutta"])
def test_uneven_intervals(truth, sampling, scheme):
    steps_s = np.random.default_rng(1).uniform(0.004, 0.016, 3000)
    state, readings = uneven(truth, "drive", steps_s, sampling)
    assert final_miss(state, readings, sampling=sampling, scheme=scheme)[0] < 1e-4


@pytest.mark.parametrize("sampling", ["mean", "instant"])
@pytest.mark.parametrize("jitter", [0.05, 0.2, 0.45])
def test_jittery_stamps_harm_the_polynomial_no_more_than_the_classical_scheme(
    truth, sampling, jitter
):
    """The sensor samples evenly and is noisy; only the stamps wander."""
    state, (stamp_ns, gyro, accel) = uneven(truth, "drive", np.full(1000, 0.01), sampling)
    misses = []
    for seed in range(8):
        random = np.random.default_rng(seed)
        shifts_ns = (random.uniform(-jitter, jitter, len(stamp_ns)) * 1e7).astype(np.int64)
        shifts_ns[[0, -1]] = 0
        noisy = gyro + random.normal(0, 0.02, gyro.shape), accel + random.normal(0, 0.3, gyro.shape)
        readings = stamp_ns + shifts_ns, *noisy
        misses.append(
            [
                final_miss(state, readings, sampling=sampling, scheme=scheme)[2]
                for scheme in ("polynomial", "runge_kutta")
            ]
        )
    polynomial, classical = np.sqrt(np.mean(np.square(misses), axis=0))
    assert polynomial < 1.2 * classical


def test_blocks_do_not_matter_and_a_refused_one_changes_nothing(truth):
    state, readings = uneven(truth, "drive", np.full(200, 0.01), "mean")
    whole, parts = (Strapdown(state.lla[0], state.vel[0], state.quat[0]) for _ in range(2))
    parts.integrate(*(column[:3] for column in readings))
    with pytest.raises(InsError, match="does not rise"):
        parts.integrate(*(column[[3, 4, 4]] for column in readings))
    rest = parts.integrate(*(column[3:] for column in readings))
    assert np.array_equal(np.hstack(rest), np.hstack(whole.integrate(*readings))[3:])


def given(truth):
    names = ("latitude", "longitude", "altitude", "roll", "pitch", "heading")
    fields = {name: name + ("_m" if name == "altitude" else "_deg") for name in names}
    start = {f"initial.{name}": float(getattr(truth, field)[0]) for name, field in fields.items()}
    return start | PURE | {"alignment.method": "given"}


def test_ecef_crosses_the_pole_and_ned_names_it():
    trip = simulated("pole", None, None, origin=None, heading_deg=None, rate_hz=10, rest_s=2)
    _, rows = run([trip.imu], given(trip.truth))
    assert rows["latitude_deg"].max() > 89.999
    assert np.ptp(rows["longitude_deg"]) > 170
    assert np.abs(rows["position_e"] - trip.truth.position_ecef_m).max() < 0.01
    navigator, _ = run([trip.imu], given(trip.truth) | {"mechanization.frame": "ned"})
    assert navigator.status.state == "refused"
    assert "mechanization.frame to ecef" in navigator.status.fault


@pytest.mark.parametrize("frame", ["ecef", "ned"])
@pytest.mark.parametrize("scheme", ["polynomial", "runge_kutta"])
def test_the_navigator_crosses_the_date_line(frame, scheme):
    trip = simulated("drive", None, 40, origin=(-17.0, 179.9995, 10.0), heading_deg=90)
    options = {"mechanization.frame": frame, "mechanization.scheme": scheme}
    _, rows = run([trip.imu], given(trip.truth) | options)
    assert -180 < rows["longitude_deg"][-1] < -179.99
    assert horizontal_error(rows, trip.truth).max() < 1e-3


@pytest.mark.parametrize("frame", ["ecef", "ned"])
def test_hold_altitude_pins_the_height(frame):
    trip = simulated("drive", "consumer", 20)
    options = {"hold_altitude": True, "mechanization.frame": frame}
    _, rows = run([trip.imu], given(trip.truth) | options)
    assert rows["altitude_m"] == pytest.approx(400.0, abs=1e-6)
    assert np.abs(rows["velocity_ned_mps"][:, 2]).max() < 1e-9
