"""Tells the wander frame what is known of velocity: by each role's sensors, and at rest."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from ins_node._types import Array
from ins_node.aids import control_status
from ins_node.geometry import wgs84
from ins_node.geometry.vector import vec
from ins_node.inertial.matrices import skew
from ins_node.inertial.wander_azimuth import (
    ANCHOR,
    BODY,
    DELAY,
    NORTH,
    POSITION,
    SIZE,
    TURN,
    VELOCITY,
    Step,
    WanderAzimuthFilter,
)
from ins_node.navigator.startup.travel import of_role

_OUTLIER = 12.0  # times the variance expected: five sigmas on one of two axes
_PATIENCE = 5  # outliers in a row, after which the reference is taken to have moved
_LEARNING = 0.1  # of the way to the noise that was seen, at each step
_STRAIN_SHARE = 0.25  # of each miss in their running mean: a few of them
_MOST_NIS = 9.0  # that one step counts as, for learning
_JITTER_S = 0.05  # by which the stamps of a speed may be off, besides a delay that is estimated
_LEAST_M = 0.05  # a position between two bins is known no better
_POSITION_ERRORS_S, _VELOCITY_ERRORS_S = 60.0, 5.0  # how long a receiver's errors last
_ANYWHERE_M = 1e4
# Errors of a velocity in the body, as a mean over a second: forward, right and down
_BODY_MPS, _BODY_SHARE = np.array([0.01, 0.02, 0.02]), 0.005
_SKID_M = 0.2  # per radian of turning
_SILENT_S = 1.5  # speeds further apart do not tell the travel between them
_YAW_AT_REST_RAD = math.radians(0.01)  # a parked base turns this much in a step
_PIVOT_M = 1.0  # from base_link to the point that it rocks or pivots about
_EYE = np.eye(SIZE)


def _times(number: Array) -> Array:
    """The matrix that multiplies by a level vector, taken as a complex number."""
    return np.array([[number[0], -number[1]], [number[1], number[0]]])


class References:
    def __init__(self, frame: WanderAzimuthFilter, c_pb: Array, base_p: Array) -> None:
        self.frame, self._c_pb, self._base_p = frame, c_pb, base_p
        self._noise: dict[int, float] = defaultdict(lambda: 1.0)  # by role, over that assumed
        self._outliers: dict[int, int] = defaultdict(int)
        self._last_fix: Array | None = None
        self._strain, self._wander = np.zeros(2), 1.0  # see `_learn_wander`
        self._gained = np.zeros(2)  # velocity, from that fix to the end of the step
        frame.state[POSITION] = -frame.c_mp @ base_p  # so that base_link starts at zero
        self._before = frame.state.copy(), frame.c_mp

    def fitted(self, step: Step, sway_mps: float) -> None:
        """It went nowhere, though it may have turned."""
        self._before = self.frame.state.copy(), self.frame.c_mp
        self._rest(step, sway_mps)

    def take(self, step: Step, events: Array, parked_mps: float | None) -> None:
        """`events` reach beyond the step. `parked_mps` is the sway, if it stood still."""
        frame, stamps = self.frame, step.span.edges["stamp_ns"]
        inside = events[(events["stamp_ns"] > stamps[0]) & (events["stamp_ns"] <= stamps[-1])]
        self._before = frame.state.copy(), frame.c_mp
        self._gained += (step.velocity[-1] - step.velocity[0])[:2]
        if len(fixes := of_role(inside, control_status.POSITION)):
            self._position(step, fixes[-1])
        if parked_mps is not None:
            if self._rest(step, parked_mps):
                self._no_turn(step)
            return
        if (
            len(velocities := of_role(inside, control_status.VELOCITY))
            and self._last_fix is not None
        ):
            self._velocity(step, velocities[-1])
        speeds = of_role(events, control_status.BODY_VELOCITY)
        if len(speeds := speeds[~np.isnan(speeds["value"][:, 0])]):
            self._body_velocity(step, speeds[speeds["source"] == speeds["source"].min()])

    def climb(self, down_mps: float, sigma_mps: float) -> None:
        """Keeps the vertical channel in bounds."""
        residual = self.frame.state[VELOCITY][2:] - down_mps
        self.frame.correct(_EYE[VELOCITY][2:], residual, np.array([[sigma_mps**2]]))

    def _fuse(self, role: int, rows: Array, residual: Array, noise: Array) -> bool:
        """`miss` is that of the step's own solution, which other roles may have corrected since."""
        frame, (state, c_mp) = self.frame, self._before
        moved, turned = frame.state - state, c_mp @ frame.c_mp.T
        moved[TURN] = (turned - turned.T)[[2, 0, 1], [1, 2, 0]] / 2
        residual, noise = residual + rows @ moved, noise * self._noise[role]
        nis = frame.nis(rows, residual, noise)
        growth = math.exp(_LEARNING * (min(nis, _MOST_NIS) - 1.0))
        self._noise[role] = max(1.0, self._noise[role] * growth)
        self._outliers[role] = self._outliers[role] + 1 if nis > _OUTLIER else 0
        if not self._outliers[role]:
            frame.correct(rows, residual, noise)
        return not self._outliers[role]

    def _point(self, step: Step, event: Array) -> tuple[int, float, Array]:
        """The edge nearest to a measurement, how much later that is, and its lever in m."""
        later_s = (int(event["stamp_ns"]) - step.span.edges["stamp_ns"]) * 1e-9
        at = int(np.argmin(np.abs(later_s)))
        return at, float(later_s[at]), self._base_p + self._c_pb @ event["lever_b"]

    def _position(self, step: Step, fix: Array) -> None:
        frame, role, dt_s = self.frame, control_status.POSITION, step.span.duration_s
        last, (latitude, longitude, height_m) = self._last_fix, vec(fix["value"])
        travel, unseen_m2 = np.zeros(2), _ANYWHERE_M**2
        sigma_m = math.hypot(max(fix["sigma"][:2]), _LEAST_M)
        if last is not None and self._outliers[role] < _PATIENCE:
            middle = (latitude + last["value"][0]) / 2
            meridian, vertical = np.add(wgs84.radii(math.sin(middle)), np.nan_to_num(height_m))
            eastward = math.remainder(longitude - last["value"][1], math.tau) * math.cos(middle)
            travel = np.array([(latitude - last["value"][0]) * meridian, eastward * vertical])
            since_s = (int(fix["stamp_ns"]) - int(last["stamp_ns"])) * 1e-9
            unseen_m2 = 2.0 * self._wander * sigma_m**2 * min(since_s / _POSITION_ERRORS_S, 1.0)
        frame.covariance[ANCHOR, ANCHOR] += np.eye(2) * unseen_m2 * self._noise[role]
        at, later_s, lever_p = self._point(step, fix)
        lever = step.c_mp[at] @ lever_p
        place = step.position[at] + later_s * step.velocity[at] + lever
        rows = _EYE[POSITION][:2] - _EYE[ANCHOR]
        rows -= (dt_s - step.span.time_s[at] - later_s) * _EYE[VELOCITY][:2]
        rows[:, TURN], rows[:, NORTH] = skew(lever)[:2], -_times(travel)
        residual = place[:2] - frame.state[ANCHOR] - _times(travel) @ frame.state[NORTH]
        # A delay at a steady velocity is part of the anchor, so only the change counts.
        after = (step.velocity[-1] - step.velocity[at])[:2]
        rows[:, DELAY] = lag = after - self._gained
        residual, noise = residual + lag * frame.state[DELAY], np.eye(2) * sigma_m**2
        spread = np.trace(rows @ frame.covariance @ rows.T + noise * self._noise[role]) / 2
        if self._fuse(role, rows, residual, noise):
            self._learn_wander(residual / math.sqrt(spread))
            move = _EYE.copy()
            move[ANCHOR, NORTH], move[ANCHOR, DELAY], self._gained = _times(travel), -lag, after
            frame.state[:], frame.covariance = move @ frame.state, move @ frame.covariance @ move.T
            self._last_fix = fix.copy()

    def _learn_wander(self, residual_sigmas: Array) -> None:
        """Positions that keep missing on one side wander by more than their sigma says."""
        self._strain += _STRAIN_SHARE * (residual_sigmas - self._strain)
        by_chance = 2.0 * _STRAIN_SHARE / (2.0 - _STRAIN_SHARE)
        excess = min(float(self._strain @ self._strain) / by_chance, _MOST_NIS) - 1.0
        self._wander = max(1.0, self._wander * math.exp(_LEARNING * excess))

    def _velocity(self, step: Step, measured: Array) -> None:
        at, later_s, lever_p = self._point(step, measured)
        time_s, near = step.span.time_s, [max(at - 1, 0), min(at + 1, len(step.c_mp) - 1)]
        across_s = np.ptp(time_s[near])
        accel = np.diff(step.velocity[near], axis=0)[0] / across_s
        swing = np.diff(step.c_mp[near], axis=0)[0] @ lever_p / across_s
        level, rows = _times(measured["value"]), _EYE[VELOCITY][:2].copy()
        rows -= step.change[VELOCITY][:2] * (1.0 - (time_s[at] + later_s) / time_s[-1])
        rows[:, NORTH], rows[:, DELAY] = -level, -accel[:2]
        residual = (step.velocity[at] + later_s * accel + swing)[:2] - level @ self._before[0][
            NORTH
        ]
        residual -= accel[:2] * self._before[0][DELAY]
        variance = max(measured["sigma"][:2]) ** 2 + _JITTER_S**2 * accel[:2] @ accel[:2]
        self._fuse(
            control_status.VELOCITY, rows, residual, np.eye(2) * variance * _VELOCITY_ERRORS_S
        )

    def _travelled(self, step: Step, travel: Array, lever_p: Array) -> tuple[Array, Array]:
        """Rows and residual for the travel of a point over the step, given in m."""
        travel = travel - (step.c_mp[-1] - step.c_mp[0]) @ lever_p
        rows = step.change[POSITION].copy()
        rows[:, TURN] -= skew(travel)
        return rows, step.position[-1] - step.position[0] - travel

    def _rest(self, step: Step, sway_mps: float) -> bool:
        rows, residual = self._travelled(step, np.zeros(3), self._base_p)
        pivoted_m = _PIVOT_M * np.linalg.norm(step.c_mp[-1] - step.c_mp[0])
        sigma_m = math.hypot(sway_mps * step.span.duration_s, pivoted_m)
        return self._fuse(control_status.REST, rows, residual, np.eye(3) * sigma_m**2)

    def _no_turn(self, step: Step) -> None:
        turned = step.c_mp[-1] @ step.c_mp[0].T
        yaw, noise = np.array([turned[1, 0] - turned[0, 1]]) / 2, np.array([[_YAW_AT_REST_RAD**2]])
        self._fuse(control_status.TURNING, -step.change[TURN][2:], yaw, noise)

    def _body_velocity(self, step: Step, speeds: Array) -> None:
        span, dt_s = step.span, step.span.duration_s
        heard_s = (speeds["stamp_ns"] - span.edges["stamp_ns"][0]) * 1e-9
        around = np.searchsorted(heard_s, [0.0, dt_s], "right")
        if around[0] == 0 or around[1] == len(speeds):
            return
        speeds, heard_s = (a[around[0] - 1 : around[1] + 1] for a in (speeds, heard_s))
        if np.diff(heard_s).max() > _SILENT_S:
            return
        values = np.nan_to_num(speeds["value"][:, :3])
        means = (values[1:] + values[:-1]) / 2
        path = np.cumsum(np.vstack([np.zeros(3), means * np.diff(heard_s)[:, None]]), axis=0)
        moves_b = np.diff([np.interp(span.time_s, heard_s, axis) for axis in path.T]).T
        c_mb = step.c_mp @ self._c_pb
        c_bins, forward_m = (c_mb[1:] + c_mb[:-1]) / 2, moves_b[:, 0]
        ahead, right, down = np.tensordot(forward_m, c_bins, 1).T
        slopes = np.column_stack([ahead, -down, right, c_mb[0, :, 0] - c_mb[-1, :, 0]])
        travel = np.einsum("kij,kj->i", c_bins, moves_b) + slopes @ self._before[0][BODY]
        lever_p = self._base_p + self._c_pb @ speeds["lever_b"][-1]
        rows, residual = self._travelled(step, travel, lever_p)
        rows[:, BODY] = -slopes
        variance = _BODY_MPS**2 * dt_s + (_BODY_SHARE * forward_m.sum()) ** 2
        variance += (_SKID_M * np.linalg.norm(slopes[:, 3])) ** 2
        variance += np.mean(speeds["sigma"][:, 0]) ** 2 * dt_s**2 / len(means)
        variance[0] += (_JITTER_S * np.ptp(values[:, 0])) ** 2
        axes = c_bins[len(c_bins) // 2]
        self._fuse(control_status.BODY_VELOCITY, rows, residual, axes * variance @ axes.T)
