"""What a span shows if the base went nowhere: its tilt, its velocity and how gravity turns.

The specific force is integrated twice in the frame that the gyros keep. Against gravity as it
turns with the Earth, an error of velocity then grows with time, one of tilt with its square, and
one of north with its cube. A generalised least-squares fit finds the three, and weighs the IMU's
noise against the sway. Position suits it, since sway is bounded there and the others are not.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ins_node._types import Array, Vec3
from ins_node.geometry.vector import vec
from ins_node.geometry.wgs84 import OMEGA, A
from ins_node.inertial import alignment, sway
from ins_node.inertial.matrices import DOWN, turn_by
from ins_node.inertial.rest import Span
from ins_node.inertial.sensor import SensorModel

POINTS = 40  # to which the span is averaged, so that a fit's cost is bounded
FEWEST_EDGES = 8  # a cubic takes four, and the rest must show the sway
_LEVER_M = 1.0  # from the IMU to the point that the base rocks or pivots about
_STILL_M = 1e-4  # tyres and floors give this much
# The trend can hide a sway as slow as the span is long. A vessel is suspected of these, in metres
# and seconds: a swell, and ranging on its moorings or its anchor.
_AFLOAT = ((1.0, 2.0), (1.0, 8.0), (2.0, 30.0))
_NOISE_SIGMAS = 4.0  # of travel that the IMU's noise may feign
_GAPS = 16  # the longest are allowed for; more show as sway
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)  # exact for noise integrated four times


@dataclass(frozen=True)
class QuasiStatic:
    """All at the end of the span. North is where the gyros see it, however poorly."""

    c_np: Array
    velocity_n: Array  # of the IMU
    gravity: float  # as measured
    level_rate: float  # at which gravity turns, rad/s
    # Of velocity, force and its rate of change along each level axis, apart from the biases
    level_covariance: Array
    vertical_covariance: Array  # of the first two
    sway_mps: float  # RMS, per level axis
    strayed_m: Vec3  # how far it seems to have ended from where it began, in any level direction

    @property
    def rate_sigma(self) -> float:
        return math.sqrt(self.level_covariance[2, 2]) / self.gravity


def _integrated(ago_s: Array, times: int) -> Array:
    """The covariance of unit white noise that is integrated so many times, back from the end."""
    shared = np.minimum.outer(ago_s, ago_s)[..., None] / 2
    at = shared * (_NODES + 1)
    products = ((ago_s[:, None, None] - at) * (ago_s[:, None] - at)) ** (times - 1)
    return np.asarray((products * shared) @ _WEIGHTS / math.factorial(times - 1) ** 2)


def _back_from_end(values: Array, time_s: Array) -> Array:
    """The integral of each column, which is zero at the last time."""
    steps = (values[1:] + values[:-1]) * (np.diff(time_s)[:, None] / 2)
    total = np.cumsum(np.vstack([0 * steps[:1], steps]), axis=0)
    return np.asarray(total - total[-1])


def _nuisances(span: Span, c_np: Array, sensor: SensorModel, gravity: float) -> Array:
    """One-sigma shapes of level position that turning and gaps add, as columns."""
    time_s = span.time_s
    turned = (c_np - c_np[-1])[:, :2].reshape(-1, 6) / math.sqrt(2)  # shared by two axes
    twice = _back_from_end(_back_from_end(turned, time_s), time_s)
    columns = [
        _LEVER_M * turned,
        sensor.accel_bias_mps2 * twice,
        sensor.gyro_bias_rad_per_s * gravity * _back_from_end(twice, time_s),
    ]
    blind_s = np.diff(span.edges["blind_s"])
    for at in np.argsort(blind_s)[-_GAPS:] if blind_s.any() else ():
        before_s = np.maximum(time_s[at + 1] - time_s, 0.0)[:, None]
        columns.append(span.scatter("velocity_p", "force_squared") * blind_s[at] * before_s)
        tilt_rad = span.scatter("angle_p", "rate_squared") * blind_s[at]
        columns.append(gravity * tilt_rad * before_s**2 / 2)
    return np.hstack(columns)


def _solve(points: Array, trend: Array, known: Array, clues: sway.Clues) -> tuple[Array, Array]:
    """The trend's coefficients for each column of `points`, and their covariance."""
    noise = known + sway.likeliest(points, trend, known, clues)
    noise += np.eye(len(noise)) * 1e-13 * np.trace(noise)
    root, sizes = np.linalg.cholesky(noise), np.abs(trend).max(axis=0)
    inverse = np.linalg.pinv(np.linalg.solve(root, trend / sizes)) / sizes[:, None]
    return inverse @ np.linalg.solve(root, points), inverse @ inverse.T


def fit(
    span: Span, sensor: SensorModel, latitude_rad: float, afloat: bool, points: int = POINTS
) -> QuasiStatic:
    """The span needs FEWEST_EDGES. The latitude only bends the trend, so a rough one will do."""
    edges, time_s = span.edges, span.time_s - span.duration_s
    c_ni = alignment.fit_inertial(time_s, edges["velocity_i"], latitude_rad).c_ni
    velocity_n = (edges["velocity_i"] - edges["velocity_i"][-1]) @ c_ni.T
    expected = alignment.gravity_integral(time_s, latitude_rad)
    gravity = float(np.linalg.norm(velocity_n[0]) / np.linalg.norm(expected[0]))
    lengths_s = np.diff(time_s)[:, None]
    steps = (edges["travel_i"][1:] - edges["velocity_i"][-1] * lengths_s) @ c_ni.T
    middles = alignment.gravity_integral(time_s[1:] - lengths_s[:, 0] / 2, latitude_rad)
    steps -= gravity * middles * lengths_s
    position_n = np.cumsum(np.vstack([np.zeros(3), steps]), axis=0)

    firsts = np.linspace(0, len(edges), min(points, len(edges)), endpoint=False).astype(int)
    counts = np.diff(firsts, append=len(edges))[:, None]

    def averaged(columns: Array) -> Array:
        return np.asarray(np.add.reduceat(columns, firsts) / counts)

    trend = averaged(time_s[:, None] ** np.arange(4) / [1, 1, 2, 6])
    ago_s, c_np = -trend[:, 1], c_ni @ span.c_ip
    per_second = 2.0 / sensor.bias_correlation_time
    vertical = np.eye(len(ago_s)) * _STILL_M**2
    vertical += sensor.accel_noise_mps_per_root_s**2 * _integrated(ago_s, 2)
    vertical += sensor.accel_instability_mps2**2 * per_second * (thrice := _integrated(ago_s, 3))
    nuisances = averaged(_nuisances(span, c_np, sensor, gravity))
    level = vertical + nuisances @ nuisances.T
    level += (gravity * sensor.gyro_noise_rad_per_root_s) ** 2 * thrice
    level += (gravity * sensor.gyro_instability_rad_per_s) ** 2 * per_second * _integrated(ago_s, 4)
    seen = averaged(position_n)
    # At any moment the base may settle, or an accelerometer may miscount a knock.
    moments_s = np.linspace(ago_s[-2], ago_s[1], 2 * len(ago_s))
    before_s = np.maximum(ago_s[:, None] - moments_s, 0.0)
    jolts = np.hstack([before_s, np.minimum(before_s, span.duration_s / len(ago_s))])
    stirring = averaged(np.gradient(c_np, axis=0).reshape(-1, 9) ** 2).sum(axis=1)
    apart_s = ago_s[:, None] - ago_s
    suspected = [size**2 * sway.smooth(apart_s, length_s) for size, length_s in _AFLOAT if afloat]
    clues, swell = (
        sway.Clues(jolts, stirring, suspected),
        sway.Clues(jolts, stirring, suspected[:1]),
    )
    (_, speed, force, jerk), level_covariance = _solve(seen[:, :2], trend, level, clues)
    (_, sinking, lighter), vertical_covariance = _solve(seen[:, 2:], trend[:, :3], vertical, swell)

    rate_north, rate_east = OMEGA * math.cos(latitude_rad) + jerk[1] / gravity, -jerk[0] / gravity
    turn = turn_by(-math.atan2(rate_east, rate_north) * DOWN)
    turn = turn @ turn_by(np.array([-force[1], force[0], 0.0]) / gravity)
    swaying = (velocity_n - gravity * expected)[:, :2]
    swaying -= np.vander(time_s, 3) @ np.array([jerk / 2, force, speed])
    # Sway goes nowhere. A jolt that did may have been a real start, and then it is under way.
    terms = np.array([[*speed, *sinking], [*force, *lighter], [*jerk, 0.0]])
    gone = position_n[0] - position_n[-1] - (time_s[0] ** np.arange(1, 4) / [1, 2, 6]) @ terms
    level_m2 = max(gone[:2] @ gone[:2] - _NOISE_SIGMAS**2 * level[0, 0], 0.0)
    down_m2 = max(gone[2] ** 2 - _NOISE_SIGMAS**2 * vertical[0, 0], 0.0)
    under_way = 2.0 * level_m2 / span.duration_s**2
    level_covariance += np.diag([0.0, under_way, 0.0, under_way * (gravity / A) ** 2])
    sway_mps = float(np.sqrt(np.mean(swaying**2)))
    waves_m2 = 2.0 * (_AFLOAT[0][1] * sway_mps) ** 2 if afloat else 0.0
    return QuasiStatic(
        turn @ c_np[-1],
        turn @ -np.append(speed, sinking),
        math.hypot(gravity - lighter[0], *force),
        math.hypot(rate_north, rate_east),
        level_covariance[1:, 1:],
        vertical_covariance[1:, 1:],
        sway_mps,
        vec(np.sqrt(np.array([level_m2, level_m2, down_m2]) + waves_m2)),
    )
