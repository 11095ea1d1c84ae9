"""The initializer's parts, against the simulator's truth, finite differences and dense algebra."""

import numpy as np
import pytest
from driving import simulated
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from ins_node.aids import registry
from ins_node.filter.backward import Errors
from ins_node.fusion.hooks import ROLES
from ins_node.fusion.hypothesis import EVENT
from ins_node.geometry.wgs84 import OMEGA
from ins_node.inertial.preintegration import preintegrate
from ins_node.inertial.states import CORE, GYRO, GYRO_DELAY, MOVING
from ins_node.initialize.linear import Linear, solve
from ins_node.initialize.trajectory import Trajectory, linearised
from ins_node.initialize.window import new_window
from ins_node.intake.samples import SAMPLE
from ins_node.navigator.startup.bins import Bins

NUMBERS = {entry.source.name: entry.number for entry in registry.entries()}


def binned(imu, gyro_offset=0.0, accel_offset=0.0):
    bins, samples = Bins("mean", 1), np.zeros(len(imu.stamp_ns), SAMPLE)
    samples["stamp_ns"] = imu.stamp_ns
    samples["gyro"], samples["accel"] = imu.gyro + gyro_offset, imu.accel + accel_offset
    while len(samples):
        samples = bins.fill(samples)[1]
    return bins.watch.span(0)


def true_path(truth, stamps_ns):
    at = np.searchsorted(truth.stamp_ns, stamps_ns)
    c_eb = Rotation.from_quat(truth.q_eb[at][:, [1, 2, 3, 0]])
    angles = np.column_stack([truth.heading_deg, truth.pitch_deg, truth.roll_deg])[at]
    c_en = c_eb * Rotation.from_euler("ZYX", angles, degrees=True).inv()
    q_ep = (c_eb * Rotation.from_euler("x", np.pi)).as_quat()[:, [3, 0, 1, 2]]
    v_e, estimate = c_en.apply(truth.velocity_ned_mps[at]), np.zeros((len(at), CORE + 3))
    return Trajectory(q_ep, v_e, truth.position_ecef_m[at], estimate)


def steps_of(scenario, bins, *offsets):
    trip = simulated(scenario, None, 80, rate_hz=20)
    span = binned(trip.imu, *offsets)
    nodes = np.arange(0, len(span.edges), bins)
    span = type(span)(span.edges[: nodes[-1] + 1])
    return true_path(trip.truth, span.edges["stamp_ns"][nodes]), preintegrate(span, nodes)


@pytest.mark.parametrize("scenario", ["drive", "flight"])
def test_the_true_trajectory_has_no_defects_over_steps_of_seven_seconds(scenario):
    path, steps = steps_of(scenario, 28)
    turned, speed, place = np.split(abs(linearised(path, steps, OMEGA)[1]), 3, axis=1)
    assert np.linalg.norm(path.v_e, axis=1).max() > 5
    assert turned.max() < 1e-7
    assert speed.max() < 3.5e-4  # 5 micro-g, a tenth of the best grade's bias
    assert place.max() < 5e-3


def test_offsets_of_the_readings_are_taken_out_to_first_order():
    gyro, accel = np.radians([0.5, -0.8, 0.6]), np.array([0.1, -0.05, 0.08])
    path, steps = steps_of("drive", 4, gyro, accel)
    before = abs(linearised(path, steps, OMEGA)[1]).max(axis=0)
    path.estimate[:, GYRO : GYRO + 6] = -np.r_[gyro, accel]
    assert (abs(linearised(path, steps, OMEGA)[1]).max(axis=0) < 0.03 * before).all()


def test_the_transition_is_the_derivative_of_the_prediction():
    path, steps = steps_of("drive", 8)
    rows, defects = linearised(path, steps, OMEGA)
    for state in range(GYRO_DELAY):
        errors = np.zeros_like(path.estimate)
        errors[10, state] = size = 1e-2 if 3 <= state < MOVING else 1e-5
        change = (linearised(path.corrected(errors), steps, OMEGA)[1] - defects)[10] / size
        assert change == pytest.approx(rows[10, :, state], abs=2e-3 * abs(change).max())


@pytest.mark.parametrize("seed", range(3))
def test_a_step_is_the_dense_least_squares_solution(seed):
    rng, count, size, rows = np.random.default_rng(seed), 6, 4, 9
    transitions = np.eye(size) + 0.3 * rng.normal(size=(count - 1, size, size))
    noises = np.tile(0.1 * np.eye(size), (count - 1, 1, 1))
    prior, defects = Errors(rng.normal(size=size), 4 * np.eye(size)), rng.normal(size=(5, size))
    node_of, variance = np.sort(rng.integers(0, count, rows)), rng.uniform(0.1, 1, rows)
    residual, jacobian = rng.normal(size=rows), rng.normal(size=(rows, size))
    solved = solve(
        Linear(prior, transitions, defects, noises, node_of, residual, jacobian, variance)
    )

    links, seen = np.eye(count * size), np.zeros((rows, count, size))
    links[size:, :-size] -= block_diag(*transitions)
    seen[np.arange(rows), node_of] = jacobian
    seen, inverse = seen.reshape(rows, -1), np.linalg.inv(links)
    mean = inverse @ np.r_[prior.mean, defects.ravel()]
    covariance = inverse @ block_diag(prior.covariance, *noises) @ inverse.T
    spread, innovation = seen @ covariance @ seen.T + np.diag(variance), residual - seen @ mean
    gain = covariance @ seen.T @ np.linalg.inv(spread)
    nis = innovation @ np.linalg.solve(spread, innovation)
    assert solved.errors.mean.ravel() == pytest.approx(mean + gain @ innovation)
    assert solved.errors.covariance[0] == pytest.approx(
        (covariance - gain @ seen @ covariance)[:size, :size]
    )
    assert solved.cost == pytest.approx(0.5 * (nis + np.linalg.slogdet(spread)[1]))


def test_a_fast_source_is_thinned_and_does_not_crowd_out_a_slow_one():
    span = binned(simulated("drive", None, 30, rate_hz=20).imu)
    first_ns = span.edges["stamp_ns"][0]
    fast, slow = np.zeros(3000, EVENT), np.zeros(10, EVENT)
    fast["stamp_ns"], fast["source"] = first_ns + np.arange(3000) * 10**7, NUMBERS["wheel_speed"]
    slow["stamp_ns"] = first_ns + 1_370_000_000 + np.arange(10) * 3 * 10**9
    slow["source"] = NUMBERS["gnss_position"]
    events = np.sort(np.concatenate([fast, slow]), order="stamp_ns").astype(EVENT)
    window = new_window(span, events, np.full(len(span.edges), np.nan), False, np.array(ROLES))
    counts = {name: np.sum(window.sources == number) for name, number in NUMBERS.items()}
    assert (counts["gnss_position"], counts["wheel_speed"], counts["no_slip"]) == (10, 32, 32)
    ages_ns = window.edges["stamp_ns"][window.node_of] - window.events["stamp_ns"]
    assert ages_ns.min() >= 0 and ages_ns.max() < 250_000_000
