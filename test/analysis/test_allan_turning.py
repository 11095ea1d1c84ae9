"""North by half turns: the prediction, against a fit to simulated runs that shares none of it."""

import dataclasses

import numpy as np
import pytest
from driving import PLACE, attitude_error, simulated

from ins_node.analysis.allan import turning
from ins_node.config.parameters import Config
from ins_node.inertial.sensor import GRADES
from ins_node.navigator.core import Navigator
from ins_node.simulator import corrupt, simulate

FINE = dataclasses.replace(
    GRADES["industrial"], gyro_noise=0.06, gyro_bias=50.0, gyro_bias_instability=1.0
)
RESTS, RUNS = 5, 1600


def ideal(heading_deg, latitude_deg):
    settings = {"rate_hz": 1, "rest_s": 60, "duration_s": RESTS * 68, "gnss_rate_hz": 0}
    return simulate("turning", heading_deg=heading_deg, origin=(latitude_deg, 0, 0), **settings).imu


def pitch_misses(imu):
    """How the gyro's pitch leaves the accelerometer's during each rest, in steps of 5 s."""
    gyro, accel = (a[1:].reshape(RESTS, 68)[:, :60] for a in (imu.gyro[:, 1], imu.accel[:, 0]))
    miss = np.cumsum(gyro, axis=1) - gyro / 2 + accel / 9.8
    return np.diff(miss.reshape(RESTS, -1, 5).mean(axis=2)).ravel()


def scatter_deg(sensor, latitude_deg):
    """Of the best linear estimate. One half of the runs give its weights, and the others try it."""
    north = ideal(0, latitude_deg)
    per_deg = pitch_misses(ideal(1, latitude_deg)) - pitch_misses(north)
    runs = np.array([pitch_misses(corrupt(north, sensor, seed)) for seed in range(RUNS)])
    weights = np.linalg.solve(np.cov(runs[::2].T), per_deg)
    return np.std(runs[1::2] @ weights) / (per_deg @ weights)


@pytest.mark.long
@pytest.mark.parametrize(
    ("sensor", "latitude_deg"),
    [
        (FINE, 47),
        (dataclasses.replace(FINE, gyro_bias_instability=8, bias_correlation_time=100), -20),
        (dataclasses.replace(FINE, gyro_noise=0.01, accel_bias_instability=0.3), 70),
    ],
    ids=["white noise", "bias instability", "accelerometers"],
)
def test_the_prediction_is_the_scatter_of_the_best_fit(sensor, latitude_deg):
    predicted_deg = turning.progress(sensor, latitude_deg).sigma_after_deg(RESTS * 68)
    # Chance is 2.5 %. The steps, and weights that are learnt from so few runs, cost the fit 6 %.
    assert 0.98 < scatter_deg(sensor, latitude_deg) / predicted_deg < 1.14


@pytest.mark.long
def test_the_navigator_reaches_what_is_predicted():
    run = simulated("turning", None, RESTS * 68 - 8, rest_s=60, rate_hz=10, heading_deg=250)
    figures = {f"imu.{name}": value for name, value in dataclasses.asdict(FINE).items()}
    config = Config.from_parameters(PLACE | figures | {"alignment.method": "gyrocompass"})
    last = Navigator(config).add(corrupt(run.imu, FINE))[-1:]
    predicted_deg = turning.progress(FINE, 47).sigma_after_deg(RESTS * 68)
    assert last["sigma_roll_pitch_heading_deg"][0, 2] == pytest.approx(predicted_deg, rel=0.15)
    assert abs(attitude_error(last, run.truth)[0, 2]) < 3 * predicted_deg


def test_the_bias_at_switch_on_does_not_matter():
    wild = dataclasses.replace(FINE, gyro_bias=1e5)
    sigmas_deg = (turning.progress(sensor, 47).sigma_deg for sensor in (FINE, wild))
    np.testing.assert_allclose(*sigmas_deg, rtol=1e-3)
