"""Prediction, spread corrections and the acceleration, against the simulator's truth."""

import struct
from collections import defaultdict

import numpy as np
import pytest
from driving import PLACE, changed, run, seconds, simulated
from restarting import WHEELED, drive, part
from sensing import Senses

from ins_node import Config
from ins_node.formats.messages import cdr
from ins_node.formats.messages.outputs import Outputs
from ins_node.measurements import PoseReset


def published(rows, parameters, imu_b=(0, 0, 0)):
    sent = defaultdict(list)
    config = Config.from_parameters(parameters)
    outputs = Outputs(config, lambda key, _, data: sent[key].append(data))
    outputs.acceleration.imu_b = imu_b
    kept = rows.tobytes()
    outputs.add(rows)
    assert rows.tobytes() == kept
    return sent


def track(sent):
    """Stamps, and x + iy with the yaw of base_link in map and in odom."""
    stamps, poses = [], []
    for data in sent["tf"]:
        (stamp_ns, frame), (_, base) = cdr.unpack_transforms(data)
        (a, a_yaw), (b, b_yaw) = (
            (
                complex(*e.translation_m[:2]),
                2 * np.arctan2(e.q_parent_child[3], e.q_parent_child[0]),
            )
            for e in (frame, base)
        )
        stamps.append(stamp_ns)
        poses.append((a + np.exp(1j * a_yaw) * b, a_yaw + b_yaw, b, b_yaw))
    in_map, yaw, in_odom, odom_yaw = np.array(poses).T
    return np.array(stamps), in_map, np.unwrap(yaw.real), in_odom, np.unwrap(odom_yaw.real)


def test_what_is_predicted_comes_true():
    rows, planar = run(part(drive(), 0, 34), WHEELED)[1][-250:], {"publish.planar": True}
    now, ahead = (published(rows, planar | {"publish.predict": s}) for s in (0, 0.2))
    (stamps, *poses), (later, *predicted) = track(now), track(ahead)
    assert (later[:-5] == stamps[5:]).all()
    for true, guess, limit in zip(poses, predicted, (0.1, 0.01) * 2):
        assert abs(true[5:] - guess[:-5]).max() < limit < abs(true[5:] - true[:-5]).max() / 4
    assert cdr.stamp_ns(ahead["odometry_local"][-1]) == later[-1]
    assert all(ahead[key] == now[key] for key in ("imu", "fix", "path", "acceleration"))


def test_a_correction_is_spread_over_the_set_time_and_odom_is_untouched():
    first, second = part(drive(), 0, 4, []), part(drive(), 4, 7.5, [])
    order = PoseReset(0, 3.0, 4.0, 0.5)
    rows, planar = run([*first, order, *second], PLACE)[1], {"publish.planar": True}
    sudden, gentle = (track(published(rows, planar | {"publish.spread": s})) for s in (0, 2))
    jumped_s = seconds(rows)[abs(np.diff(sudden[1])).argmax() + 1]
    share = ((seconds(rows) - jumped_s) / 2).clip(0, 1)
    assert gentle[1] == pytest.approx(share * (3 + 4j), abs=0.02)
    assert gentle[2] == pytest.approx(share * 0.5, abs=0.002)
    assert np.array(gentle[3:]) == pytest.approx(np.array(sudden[3:]), abs=1e-9)
    poses = published(rows, {"publish.spread": 2})["pose"]
    variances = np.array([np.frombuffer(data[-36 * 8 :])[[0, 7]].sum() for data in poses])
    after = seconds(rows) >= jumped_s
    assert (variances >= abs(gentle[1] - sudden[1]) ** 2)[after].all()


def accelerations(sent):
    return np.array([struct.unpack("<42d", data[-42 * 8 :]) for data in sent["acceleration"]])


def test_the_acceleration_is_that_of_the_true_motion_and_its_covariance_covers_the_error():
    trip = drive()
    rows, senses = run(part(trip, 0, 34), WHEELED)[1][-500:], Senses(trip, each=1)
    at = np.searchsorted(trip.truth.stamp_ns, rows["stamp_ns"])
    true = senses.attitude.inv().apply(np.gradient(senses.velocity, senses.time, axis=0))[at]
    found = accelerations(published(rows, {}))
    error, sigma = found[:, :3] - true, np.sqrt(found[:, [6, 13, 20]])
    assert abs(true).max() > 1.5 and abs(error).mean() < 0.03
    assert np.mean(abs(error) < 3 * sigma) > 0.97


def test_an_imu_off_the_axis_of_a_turn_leaves_base_link_unaccelerated():
    trip, lever = simulated("turning", None, 18, rate_hz=100), np.array([0.8, 0.3, 0.0])
    rate = trip.imu.gyro
    angular = np.gradient(rate, 0.01, axis=0)
    swing = np.cross(angular, lever) + np.cross(rate, np.cross(rate, lever))
    imu = changed(trip.imu, accel=trip.imu.accel + swing)
    rows = run([imu], PLACE | {"imu.mount_xyz": list(lever), "imu.grade": "industrial"})[1]
    found = accelerations(published(rows, {}, tuple(lever * [1, -1, -1])))
    assert abs(found[:, :3]).max() < 0.1 * abs(swing).max()  # the angular acceleration lags
    assert found[:, 5] == pytest.approx(angular[-len(found) - 5 : -5, 2], abs=0.03)
