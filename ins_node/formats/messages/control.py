"""What a controller needs: solutions ahead of time, gentle corrections, and the acceleration."""

from __future__ import annotations

import math

import numpy as np

from ins_node._types import Vec3
from ins_node.geometry import wgs84
from ins_node.geometry.vector import (
    AXES,
    Q_ENU_NED,
    Q_FLU_FRD,
    ZERO,
    add,
    add_scaled,
    cross,
    dot,
    exp,
    multiply,
    norm,
    quat,
    rotate,
    scale,
    sub,
    unrotate,
    vec,
)
from ins_node.navigator.output.odom import odom_yaw_rad
from ins_node.navigator.output.solution import Solution

ACCELERATION_DOUBLES = 42
_DIFFERENCE_S = 0.05  # the time constant of the angular acceleration, which is mostly noise


def _q_e_map(row: Solution) -> tuple[float, float, float, float]:
    return multiply(quat(row["q_e_origin"]), Q_ENU_NED)


def predict(row: Solution, ahead_s: float) -> None:
    """Move a solution on, at the twist that it has. In a steady turn that is exact."""
    turn_b, q_eb = scale(vec(row["rate_b"]), ahead_s), quat(row["q_eb"])
    half_rad = 0.5 * norm(turn_b)
    chord_s = ahead_s * (math.sin(half_rad) / half_rad if half_rad else 1.0)
    q_halfway = multiply(q_eb, exp(scale(turn_b, 0.5)))
    step_e = rotate(q_halfway, scale(vec(row["velocity_b"]), chord_s))
    row["stamp_ns"] += round(ahead_s * 1e9)
    row["position_e"] += step_e
    row["odom_position"] += unrotate(multiply(_q_e_map(row), quat(row["q_map_odom"])), step_e)
    row["q_eb"][:] = multiply(q_eb, exp(turn_b))
    covariance, at = row["covariance"], np.arange(3)
    covariance[at, at] += ahead_s**2 * covariance.diagonal()[6:].max()
    covariance[3 + at, 3 + at] += ahead_s**2 * row["rate_variance"]


class _Ramp:
    """What is left of some corrections. It falls to zero at a steady speed."""

    def __init__(self) -> None:
        self.left, self._speed = 0j, 0.0

    def advance(self, correction: complex, elapsed_s: float, over_s: float) -> None:
        size = abs(self.left)
        kept = max(1.0 - self._speed * elapsed_s / size, 0.0) if size else 0.0
        self.left = kept * self.left + correction
        self._speed = max(self._speed if kept else 0.0, abs(self.left) / over_s)


class Spreader:
    """Holds back the level corrections of map -> odom, and lets each through within a set time."""

    def __init__(self) -> None:
        self._map: tuple[int, float] | None = None
        self._place, self._yaw = _Ramp(), _Ramp()
        self._stamp_ns, self._in_map, self._in_odom, self._q = 0, ZERO, ZERO, (1.0, 0.0, 0.0, 0.0)
        self._yaw_rad = 0.0

    @property
    def lagging(self) -> tuple[float, float]:
        """By how much the outputs differ from the estimate, in metres and degrees."""
        return abs(self._place.left), math.degrees(abs(self._yaw.left))

    def apply(self, row: Solution, over_s: float) -> None:
        q_e_map, q_map_odom = _q_e_map(row), quat(row["q_map_odom"])
        in_map = unrotate(q_e_map, sub(vec(row["position_e"]), vec(row["origin_e"])))
        in_odom, yaw_rad = vec(row["odom_position"]), odom_yaw_rad(row)
        if self._map != (this_map := (int(row["pass_number"]), float(row["origin_e"][0]))):
            self._map, self._place, self._yaw = this_map, _Ramp(), _Ramp()
        else:
            expected = add(self._in_map, rotate(self._q, sub(in_odom, self._in_odom)))
            elapsed_s = (int(row["stamp_ns"]) - self._stamp_ns) * 1e-9
            self._place.advance(complex(*sub(in_map, expected)[:2]), elapsed_s, over_s)
            self._yaw.advance(math.remainder(yaw_rad - self._yaw_rad, math.tau), elapsed_s, over_s)
        self._stamp_ns, self._in_map, self._in_odom = int(row["stamp_ns"]), in_map, in_odom
        self._q, self._yaw_rad = q_map_odom, yaw_rad
        back_m, back_rad = -self._place.left, -self._yaw.left.real
        step_e = rotate(q_e_map, (back_m.real, back_m.imag, 0.0))
        turn_e = rotate(q_e_map, (0.0, 0.0, back_rad))
        row["position_e"] += step_e
        row["q_eb"][:] = multiply(exp(turn_e), quat(row["q_eb"]))
        row["q_map_odom"][:] = multiply(exp((0.0, 0.0, back_rad)), q_map_odom)
        row["covariance"][:3, :3] += np.outer(step_e, step_e)
        row["covariance"][3:6, 3:6] += np.outer(turn_e, turn_e)


class Acceleration:
    """Of base_link over the Earth, in its own axes."""

    def __init__(self) -> None:
        self.imu_b = ZERO  # from base_link to the IMU
        self._stamp_ns, self._rate_b = 0, ZERO
        self._angular_b: Vec3 = ZERO
        self._variance = 0.0  # of that

    def follow(self, row: Solution) -> None:
        """For every solution. The angular acceleration is the slope of the smoothed rate."""
        elapsed_s, rate_b = (int(row["stamp_ns"]) - self._stamp_ns) * 1e-9, vec(row["rate_b"])
        self._stamp_ns = int(row["stamp_ns"])
        if not 0.0 < elapsed_s < 1.0:
            self._rate_b, elapsed_s = rate_b, 0.0
        self._angular_b = scale(sub(rate_b, self._rate_b), 1.0 / (_DIFFERENCE_S + elapsed_s))
        self._rate_b = add_scaled(self._rate_b, self._angular_b, elapsed_s)
        self._variance = 2.0 * row["rate_variance"] / (_DIFFERENCE_S + elapsed_s) ** 2

    def doubles(self, row: Solution) -> bytes:
        """Those of an AccelWithCovariance."""
        q_eb, rate_b, imu_b = quat(row["q_eb"]), vec(row["rate_b"]), self.imu_b
        up_e, height_m = wgs84.vertical(vec(row["position_e"]))
        gravity_b = unrotate(q_eb, scale(up_e, -wgs84.gravity(up_e[2], height_m)))
        earth_b = unrotate(
            q_eb, (0.0, 0.0, 0.0 if math.isnan(row["latitude_deg"]) else wgs84.OMEGA)
        )
        at_imu_b = sub(vec(row["force_b"]), cross(scale(earth_b, 2.0), vec(row["velocity_b"])))
        swing_b = add(cross(self._angular_b, imu_b), cross(rate_b, cross(rate_b, imu_b)))
        out = np.zeros(ACCELERATION_DOUBLES)
        out[:3] = unrotate(Q_FLU_FRD, sub(add(at_imu_b, gravity_b), swing_b))
        out[3:6] = unrotate(Q_FLU_FRD, self._angular_b)
        # An error of tilt leaves some of gravity in it.
        q_e_base, gravity_e = multiply(q_eb, Q_FLU_FRD), rotate(q_eb, gravity_b)
        leak = np.array([unrotate(q_e_base, cross(axis_e, gravity_e)) for axis_e in AXES])
        covariance = out[6:].reshape(6, 6)
        covariance[:3, :3] = leak.T @ row["covariance"][3:6, 3:6] @ leak
        linear = row["force_variance"] + self._variance * dot(imu_b, imu_b)
        covariance += np.diag([linear] * 3 + [self._variance] * 3)
        return out.tobytes()
