"""Simulated trips, the faults that can be put into them, and the verdict against the truth."""

import dataclasses
import functools
from unittest import mock

import numpy as np
from driving import PLACE, attitude_error, position_error, run, seconds, simulated, wrapped

from ins_node.simulator.curves import Curve, waves
from ins_node.simulator.scenarios import SCENARIOS, Course, Scenario

WHEELED = {"vehicle": "wheeled"}
BLIND = WHEELED | PLACE | {"initial.heading": 30}  # for runs without fixes
MISLEADING_SHARE, LEAST_RATIO = 0.05, 0.25
_GIVEN_BY = {"position": "latitude", "height": "latitude", "heading": "heading"}


def drive(duration_s=90, **settings):
    """A car that sets off at 8 s, bends from 24 s and 58 s, and is parked from 91 s to 107 s."""
    return simulated("drive", "consumer", duration_s, **settings)


def _travel(time_s, changes):
    """The distance, where each (start, duration, step) changes the speed smoothly."""
    parts = np.zeros((3, len(time_s)))
    for start_s, duration_s, step_mps in changes:
        x = np.clip((time_s - start_s) / duration_s, 0, 1)
        after_s = np.maximum(time_s - start_s - duration_s, 0)
        distance = duration_s * (x**3 - x**4 / 2) + after_s
        parts += step_mps * np.array([distance, 3 * x**2 - 2 * x**3, 6 * (x - x**2) / duration_s])
    return Curve(*parts)


@functools.cache
def straight(duration_s, ahead=(), up=(), right=(), **settings):
    """A level robot whose speeds change by these (start, duration, step)."""

    def motion(time_s, rest_s):
        zero, clock = waves(time_s), Curve(time_s, np.ones_like(time_s), np.zeros_like(time_s))
        ways = (_travel(time_s, changes) for changes in (ahead, right, up))
        return Course(*ways, clock, zero, (zero, zero))

    with mock.patch.dict(SCENARIOS, straight=Scenario(motion, duration_s)):
        trip = simulated.__wrapped__("straight", "consumer", duration_s, **settings)
    rolled = _travel(np.array([seconds(speed) for speed in trip.speeds]), ahead).first
    rolled *= np.random.default_rng(0).normal(1, 0.01, len(rolled))
    speeds = [
        dataclasses.replace(speed, speed_mps=mps, sigma_mps=None)
        for speed, mps in zip(trip.speeds, rolled.tolist())
    ]
    return dataclasses.replace(trip, speeds=speeds)


def during(aids, start_s, end_s, change):
    return [change(aid) if start_s <= seconds(aid) < end_s else aid for aid in aids]


def moved(fix, north_m=0.0, up_m=0.0):
    latitude_deg = fix.latitude_deg + np.degrees(north_m / 6.37e6)
    return dataclasses.replace(fix, latitude_deg=latitude_deg, altitude_m=fix.altitude_m + up_m)


def with_odometry(trip):
    """The speeds, with the rate of turn and the pose that a full driver adds."""
    at = np.searchsorted(trip.truth.stamp_ns, [speed.stamp_ns for speed in trip.speeds])
    time_s, heading_deg = seconds(trip.truth), trip.truth.heading_deg
    yaw = np.unwrap(np.radians(wrapped(heading_deg[0] - heading_deg)))
    turn = np.gradient(yaw, time_s)[at] + np.random.default_rng(0).normal(0, 1e-4, len(at))
    speed_mps = np.linalg.norm(trip.truth.velocity_ned_mps, axis=1)
    place = np.cumsum(speed_mps * np.exp(1j * yaw) * np.gradient(time_s))[at]
    return [
        dataclasses.replace(speed, turn_rad_per_s=rate, pose=(xy.real, xy.imag, angle))
        for speed, rate, xy, angle in zip(trip.speeds, turn.tolist(), place.tolist(), yaw[at])
    ]


class Outcome:
    """A run beside its truth. The quantities are position, height and heading."""

    def __init__(self, trip, aids, parameters=None, imu=None):
        self.navigator, self.rows = run([*aids, imu or trip.imu], parameters)
        self.status, self.time_s = self.navigator.status, seconds(self.rows)
        self.said = {cause: notice.message for cause, notice in self.navigator.notices.items()}
        self._given = [
            q for q, name in _GIVEN_BY.items() if f"initial.{name}" in (parameters or {})
        ]
        self.said.pop("no_heading", None)
        miss, sigma = position_error(self.rows, trip.truth), self.rows["sigma_position_ned_m"]
        self._errors = {
            "position": (np.hypot(*miss[:, :2].T), np.hypot(*sigma[:, :2].T)),
            "height": (abs(miss[:, 2]), sigma[:, 2]),
            "heading": (
                abs(attitude_error(self.rows, trip.truth)[:, 2]),
                self.rows["sigma_roll_pitch_heading_deg"][:, 2],
            ),
        }

    def during(self, start_s, end_s=np.inf):
        return (start_s <= self.time_s) & (self.time_s < end_s)

    def worst(self, quantity, start_s=0, end_s=np.inf):
        return self._errors[quantity][0][self.during(start_s, end_s)].max()

    def sigma(self, quantity, at_s=np.inf):
        return self._errors[quantity][1][self.time_s <= at_s][-1]

    def assert_honest(self, start_s=0, end_s=np.inf):
        """Misleading is an error beyond four sigmas. Inflated is a sigma that no error nears.

        One run's error can be small by chance, so test_consistency.py has the tight bounds.
        """
        for quantity, (error, sigma) in self._errors.items():
            share = np.mean(~(error <= 4 * sigma + 0.05)[self.during(start_s, end_s)])
            assert share <= MISLEADING_SHARE, f"the {quantity} misleads {share:.0%} of the time"
            if quantity not in self._given:  # an exact start lacks the error that it allows for
                ratio = (error / sigma)[sigma < 30].max(initial=0)  # and is not unknown
                assert ratio >= LEAST_RATIO, f"the {quantity} stays within {ratio:.2f} sigmas"
