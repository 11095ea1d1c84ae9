"""Poses at many times: how they are interpolated, and carried over to another frame."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ins_node._types import Array
from ins_node.geometry import arrays
from ins_node.geometry.vector import Q_FLU_FRD
from ins_node.inertial.matrices import matrix_each, skew_each
from ins_node.intake.frames import Pose
from ins_node.navigator.output.uncertainty import UNKNOWN_HEADING_SIGMA_RAD

ANY_ANGLE_DEG = math.degrees(UNKNOWN_HEADING_SIGMA_RAD)


class Poses(NamedTuple):
    """One row each. n is the local north-east-down, and b the frame's forward-right-down."""

    stamp_ns: Array
    place: Array  # latitude and longitude in degrees, or NaN, and the height above the ellipsoid
    in_map_ned: Array
    q_nb: Array
    velocity_n: Array
    sigma_ned_m: Array
    sigma_angles_deg: Array  # of roll, pitch and heading
    heave_m: Array  # with its sigma; NaN where there is none
    # Over the interval that each lies in
    rate_b: Array
    acceleration_n: Array

    def at(self, rows: Array | slice) -> Poses:
        return Poses(*(each[rows] for each in self))

    @property
    def on_earth(self) -> Array:
        return np.asarray(np.isfinite(self.place[:, 0]))

    @property
    def has_north(self) -> Array:
        return np.asarray(self.sigma_angles_deg[:, 2] < ANY_ANGLE_DEG - 1e-6)


def joined(*parts: Poses) -> Poses:
    return Poses(*map(np.concatenate, zip(*parts)))


def _moved(place: Array, step_n: Array) -> Array:
    """Without a place on the Earth, there is still a height."""
    lat, lon, height_m = place.T
    moved_e = arrays.rotate_each(arrays.q_en_each(lat, lon), step_n)
    moved = arrays.to_geodetic(arrays.to_ecef(lat, lon, height_m) + moved_e)
    moved[:, 2] = np.where(np.isfinite(lat), moved[:, 2], height_m - step_n[:, 2])
    return moved


def q_map_n(poses: Poses) -> Array:
    """From the local north-east-down to map_ned, whose origin each row gives away."""
    lat, lon, height_m = poses.place.T
    here_e, q_en = arrays.to_ecef(lat, lon, height_m), arrays.q_en_each(lat, lon)
    q_e_map = q_en
    for _ in range(3):  # each round gains the ratio of the Earth's radius to the distance
        origin = arrays.to_geodetic(here_e - arrays.rotate_each(q_e_map, poses.in_map_ned))
        q_e_map = arrays.q_en_each(origin[:, 0], origin[:, 1])
    q = arrays.multiply_each(arrays.conjugate_each(q_e_map), q_en)
    return np.where(poses.on_earth[:, None], q, (1.0, 0.0, 0.0, 0.0))


def between(before: Poses, after: Poses, stamp_ns: Array) -> Poses:
    """The attitude turns about one axis at a steady rate, and the acceleration is constant."""
    span_s = (after.stamp_ns - before.stamp_ns)[:, None] * 1e-9
    per_s = np.divide(1.0, span_s, out=np.zeros_like(span_s), where=span_s > 0.0)
    share = (stamp_ns - before.stamp_ns)[:, None] * 1e-9 * per_s

    def linear(first: Array, last: Array) -> Array:
        return np.asarray(np.where(share > 0.0, first + share * (last - first), first))

    def worse(first: Array, last: Array) -> Array:
        return np.maximum(np.where(share < 1.0, first, 0.0), np.where(share > 0.0, last, 0.0))

    gain_n = after.velocity_n - before.velocity_n
    bend_n = -0.5 * span_s * share * (1.0 - share) * gain_n
    step_e = arrays.to_ecef(*after.place.T) - arrays.to_ecef(*before.place.T)
    step_n = arrays.to_ned(step_e, before.place[:, 0], before.place[:, 1])
    step_n = np.where(np.isfinite(step_n), step_n, after.in_map_ned - before.in_map_ned)
    turn_b = arrays.log_each(arrays.multiply_each(arrays.conjugate_each(before.q_nb), after.q_nb))
    return Poses(
        stamp_ns,
        _moved(before.place, share * step_n + bend_n),
        linear(before.in_map_ned, after.in_map_ned) + bend_n,
        arrays.multiply_each(before.q_nb, arrays.exp_each(share * turn_b)),
        linear(before.velocity_n, after.velocity_n),
        # Across a correction, the pose is no better than the worse of the two.
        worse(before.sigma_ned_m, after.sigma_ned_m),
        worse(before.sigma_angles_deg, after.sigma_angles_deg),
        linear(before.heave_m, after.heave_m),
        turn_b * per_s,
        gain_n * per_s,
    )


def _angle_axes(q_nb: Array) -> Array:
    """As columns in n: the axes about which roll, pitch and heading turn."""
    heading_rad, axes = np.radians(arrays.angles_each(q_nb)[:, 2]), np.zeros((len(q_nb), 3, 3))
    axes[:, :, 0], axes[:, 2, 2] = matrix_each(q_nb)[:, :, 0], 1.0
    axes[:, 0, 1], axes[:, 1, 1] = -np.sin(heading_rad), np.cos(heading_rad)
    return axes


def of_frame(base: Poses, frame: Pose) -> Poses:
    """The frame is fixed in base_link. The errors of the three angles count as independent."""
    if frame == Pose():
        return base
    lever_b, q_b_frame = Pose(q=Q_FLU_FRD).then(frame).then(Pose(q=Q_FLU_FRD))
    lever_n = arrays.rotate_each(base.q_nb, np.array([lever_b]))
    q_nb = arrays.multiply_each(base.q_nb, np.array([q_b_frame]))
    rate_n = arrays.rotate_each(base.q_nb, base.rate_b)
    errors_n = _angle_axes(base.q_nb) * np.radians(base.sigma_angles_deg)[:, None, :]
    swings_m = np.linalg.norm(skew_each(lever_n) @ errors_n, axis=2)
    # With no north, the frame may lie anywhere on a circle.
    circle_m = np.hypot(lever_n[:, 0], lever_n[:, 1])[:, None]
    swings_m[:, :2] = np.where(base.has_north[:, None], swings_m[:, :2], circle_m)
    sigmas_deg = np.degrees(np.linalg.norm(np.linalg.pinv(_angle_axes(q_nb)) @ errors_n, axis=2))
    sigmas_deg[~base.has_north, 2] = ANY_ANGLE_DEG
    # Heave is measured from where the frame would be on a vessel that is level.
    rise_m = lever_b[2] - lever_n[:, 2]
    return Poses(
        base.stamp_ns,
        _moved(base.place, lever_n),
        base.in_map_ned + arrays.rotate_each(q_map_n(base), lever_n),
        q_nb,
        base.velocity_n + np.cross(rate_n, lever_n),
        np.hypot(base.sigma_ned_m, swings_m),
        np.minimum(sigmas_deg, ANY_ANGLE_DEG),
        np.column_stack(
            [base.heave_m[:, 0] + rise_m, np.hypot(base.heave_m[:, 1], swings_m[:, 2])]
        ),
        arrays.unrotate_each(q_nb, rate_n),
        base.acceleration_n + np.cross(rate_n, np.cross(rate_n, lever_n)),
    )
