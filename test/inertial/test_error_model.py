"""The error equations against the mechanization, and the sigmas against real scatter."""

import numpy as np
import pytest
from driving import PLACE, PURE, attitude_error, position_error, run, simulated
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from ins_node.geometry import wgs84
from ins_node.inertial import increments, mechanization
from ins_node.inertial.error_model import error_dynamics
from ins_node.inertial.sensor import GRADES
from ins_node.simulator import corrupt

R_E = np.array(wgs84.to_ecef(0.8, 0.2, 300.0))
V_E = np.array([30.0, -80.0, 15.0])
ATTITUDE = Rotation.from_rotvec([0.3, -1.1, 0.7])
FORCE_B = np.array([1.5, -2.0, -9.5])


def wxyz(rotation):
    return tuple(np.roll(rotation.as_quat(), 1))


def integrate(error, seconds=2.0, steps=20):
    """From a state with this error. The body keeps still in ECEF, so that F stays the same."""
    state = mechanization.new_state("ecef", False)[0]
    history = increments.new_history("mean", "polynomial")[0]
    q = wxyz(Rotation.from_rotvec(-error[:3]) * ATTITUDE)
    mechanization.set_ecef(state, tuple(R_E + error[6:9]), tuple(V_E + error[3:6]), q)
    rate = tuple(ATTITUDE.inv().apply([0, 0, wgs84.OMEGA]) + error[9:12])
    for _ in range(steps):
        step = increments.increment(history, rate, tuple(FORCE_B + error[12:]), seconds / steps)
        mechanization.advance(state, step, seconds / steps)
    r, v, q = mechanization.get_ecef(state)
    turn = (Rotation.from_quat(np.roll(q, -1)) * ATTITUDE.inv()).as_rotvec()
    return np.concatenate([-turn, v, r])


def test_the_equations_agree_with_finite_differences():
    sizes = np.repeat([1e-4, 1.0, 1000.0, 1e-5, 1e-2], 3)
    columns = [(integrate(step) - integrate(-step)) / (2 * step.sum()) for step in np.diag(sizes)]
    measured = np.column_stack(columns) - np.eye(9, 15)
    predicted = expm(2.0 * error_dynamics(R_E, wxyz(ATTITUDE), FORCE_B))[:9] - np.eye(9, 15)
    for row in range(0, 9, 3):
        for column in range(0, 15, 3):
            block = np.s_[row : row + 3, column : column + 3]
            share = 0.01 if column == 6 else 1e-3  # the gradient of gravity is a sphere's
            miss = np.abs(measured[block] - predicted[block]).max()
            assert miss <= share * np.abs(predicted[block]).max() + 1e-12, (row, column)


def test_schuler_period_and_unstable_height():
    lat = np.radians(45.0)
    dynamics = error_dynamics(wgs84.to_ecef(lat, 0, 0), wgs84.q_en(lat, 0), [0, 0, -9.806])
    roots = np.linalg.eigvals(dynamics[:9, :9])
    swinging = np.abs(roots.imag[np.abs(roots.imag) > 1e-3])
    assert len(swinging) == 4  # the Earth's turning splits each into a pair
    assert 2 * np.pi / swinging.mean() / 60 == pytest.approx(84.4, abs=0.3)
    assert 1 / roots.real.max() == pytest.approx(570, abs=10)


@pytest.mark.long
@pytest.mark.parametrize("grade", GRADES)
def test_true_errors_lie_within_the_95_percent_bounds(grade):
    """Alignment, then 40 s of pure inertial driving, with 200 sets of sensor errors."""
    finds_north = grade in ("tactical", "navigation")
    rest_s = 180 if finds_north else 5
    ideal = simulated("drive", None, rest_s + 41, rest_s=rest_s + 1, rate_hz=20)
    parameters = PLACE | PURE | {"imu.grade": grade, "alignment.duration": rest_s}
    parameters |= {"initial.position_sigma": 1e-3, "alignment.max_heading_sigma": 20}
    scores = []
    for seed in range(200):
        heading = {"initial.heading": 30 + np.random.default_rng(seed).normal(0, 2.0)}
        imu = corrupt(ideal.imu, GRADES[grade], seed)
        navigator, rows = run([imu], parameters | ({} if finds_north else heading))
        assert navigator.alignment.heading_source == ("gyrocompass" if finds_north else "given")
        rows = rows[200::200]
        true_velocity = ideal.truth.velocity_ned_mps[np.isin(imu.stamp_ns, rows["stamp_ns"])]
        scores.append(
            [
                position_error(rows, ideal.truth) / rows["sigma_position_ned_m"],
                (rows["velocity_ned_mps"] - true_velocity) / rows["sigma_velocity_ned_mps"],
                attitude_error(rows, ideal.truth) / rows["sigma_roll_pitch_heading_deg"],
            ]
        )
    within = (np.abs(scores) < 1.96).mean(axis=(0, 2))  # by quantity and axis
    print(grade, within.round(3).tolist())
    assert ((within >= 0.90) & (within <= 0.99)).all(), within
