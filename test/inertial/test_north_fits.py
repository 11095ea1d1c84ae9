"""The fit at rest and the wander frame, against closed forms and the simulator's truth."""

import math

import numpy as np
import pytest
from driving import changed, seconds, simulated

from ins_node.geometry.wgs84 import OMEGA
from ins_node.inertial import quasi_static, sway
from ins_node.inertial.rest import RestWatch
from ins_node.inertial.sensor import GRADES, SensorModel
from ins_node.intake.samples import SAMPLE

LATITUDE = math.radians(47)


def binned(imu):
    samples, watch = np.zeros(len(imu.stamp_ns), SAMPLE), RestWatch("mean")
    samples["stamp_ns"], samples["gyro"], samples["accel"] = imu.stamp_ns, imu.gyro, imu.accel
    for part in np.split(samples, range(1, len(samples), 5)):
        watch.add(part)
        watch.close_bin()
    return watch.span(0)


def heading_deg(fit):
    return math.degrees(math.atan2(fit.c_np[1, 0], fit.c_np[0, 0]))


@pytest.mark.parametrize(
    ("arw", "vrw", "variance"),
    [
        (0.05, 0.0, lambda n, t: n.gyro_noise_rad_per_root_s**2 / t),
        (0.0, 0.5, lambda n, t: 12 * (n.accel_noise_mps_per_root_s / 9.807) ** 2 / t**3),
    ],
)
def test_the_fit_reaches_the_bound_for_white_noise(arw, vrw, variance):
    """No estimator beats the mean of a rate, or the slope of a line through the tilts."""
    sensor = SensorModel(arw, vrw, 0, 0, 0, 0, 1e3, 0, 0)
    fit = quasi_static.fit(
        binned(simulated("rest", None, 60, rate_hz=20).imu), sensor, LATITUDE, False
    )
    assert 1 <= fit.rate_sigma / math.sqrt(variance(sensor, 60)) < 1.08
    assert heading_deg(fit) == pytest.approx(30, abs=1e-3)
    assert fit.level_rate == pytest.approx(OMEGA * math.cos(LATITUDE), rel=1e-4)


def test_a_miscounted_knock_is_left_out():
    imu = changed(simulated("rest", None, 30, rate_hz=20).imu)
    imu.accel[100, 0] += 0.003 * 20  # 3 mm/s, which would turn north by over a degree
    fit = quasi_static.fit(binned(imu), GRADES["navigation"], LATITUDE, False)
    assert heading_deg(fit) == pytest.approx(30, abs=0.1)


def test_a_start_that_passes_for_a_knock_leaves_the_velocity_in_doubt():
    imu = changed(simulated("rest", None, 60, rate_hz=20).imu)
    imu.accel[(seconds(imu) > 30) & (seconds(imu) <= 40), 0] += 0.05
    fit = quasi_static.fit(binned(imu), GRADES["navigation"], LATITUDE, False)
    true_mps = 0.5 * np.array([math.cos(math.radians(30)), 0.5, 0.0])
    assert np.abs(fit.velocity_n - true_mps).max() < 3 * math.sqrt(fit.level_covariance[0, 0])
    assert fit.strayed_m[0] > 12.5 / 3


def test_the_size_of_a_sway_is_learnt_and_none_is_invented():
    rng, trend = np.random.default_rng(0), np.vander(np.linspace(-1, 0, 40), 4)
    clues = sway.Clues(np.tri(40)[:, 1:], np.ones(40), ())
    quiet = [sway.likeliest(rng.normal(size=(40, 2)), trend, np.eye(40), clues) for _ in range(30)]
    assert sum(found.any() for found in quiet) <= 4
    found = sway.likeliest(5 * rng.normal(size=(40, 2)), trend, np.eye(40), clues)
    assert np.diag(found).mean() == pytest.approx(24, rel=0.5)
