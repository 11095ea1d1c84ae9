"""The demo's drive, the parameters that go with it, and its score against the truth."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from transforms3d.quaternions import quat2mat

from ins_node._types import Array, Quat, Vec3
from ins_node.geometry import wgs84
from ins_node.geometry.vector import Q_FLU_FRD, conjugate, multiply, quat
from ins_node.inertial.sensor import GRADES
from ins_node.simulator import Simulation, Truth, simulate

_ORIGIN = (48.0, 11.0, 500.0)  # deg, deg, m: any place at a middle latitude would do
_ALIGNMENT_S, _DRIVE_S = 120.0, 180.0  # enough to find north and to drift; 15 s at the default rate
_SPARE_REST_S = 2.0  # so that the alignment is over before the car sets off
PARAMETERS = {
    "initial.latitude": _ORIGIN[0],
    "initial.longitude": _ORIGIN[1],
    "initial.altitude": _ORIGIN[2],
    "initial.position_sigma": 0.01,  # m: the start is exact, so the sigma shown is drift alone
    "imu.grade": "navigation",
    "alignment.duration": _ALIGNMENT_S,
    "aiding.enabled": False,
    "publish.odometry_ecef.rate": 5.0,  # Hz: enough for the plot, and light when sped up
    "publish.diagnostics.rate": 10.0,  # Hz: the player paces itself by these
    "publish.markers.size": 4.0,  # m: a car
    "publish.markers.rate": 30.0,  # Hz: it turns quickly when sped up
}
STORY = (
    f"A simulated navigation-grade IMU stands for {_ALIGNMENT_S:g} s, "
    f"then drives for {_DRIVE_S:g} s.\n"
    "The node gets the starting place and the IMU, nothing else, at {rate:g} times real time."
)


class Estimate(NamedTuple):
    """base_link in ECEF, as ins/odometry_ecef gives it."""

    stamp_ns: int
    position_m: Vec3
    q: Quat
    covariance: Sequence[float]


def simulation(seed: int) -> Simulation:
    rest_s = _ALIGNMENT_S + _SPARE_REST_S
    return simulate(
        "drive",
        GRADES["navigation"],
        rest_s=rest_s,
        duration_s=rest_s + _DRIVE_S,
        origin=_ORIGIN,
        seed=seed,
    )


def track_in_map(truth: Truth) -> Array:
    """East, north and up from the start, in metres."""
    c_en = quat2mat(wgs84.q_en(*np.radians(_ORIGIN[:2])))
    track_ned = (truth.position_ecef_m - truth.position_ecef_m[0]) @ c_en
    return np.asarray(track_ned[:, [1, 0, 2]] * (1.0, 1.0, -1.0))


def score(truth: Truth, estimates: Sequence[Estimate], picture: Path) -> str:
    """Draws the picture, and returns the result in words."""
    from matplotlib.figure import Figure

    stamp_ns = np.array([estimate.stamp_ns for estimate in estimates])
    rows, time_s = np.searchsorted(truth.stamp_ns, stamp_ns), (stamp_ns - stamp_ns[0]) * 1e-9
    c_en = quat2mat(wgs84.q_en(*np.radians(_ORIGIN[:2])))
    track = (np.array([e.position_m for e in estimates]) - truth.position_ecef_m[0]) @ c_en
    true_track = (truth.position_ecef_m[rows] - truth.position_ecef_m[0]) @ c_en
    miss_m = np.linalg.norm((track - true_track)[:, :2], axis=1)
    turns = np.array(
        [
            multiply(multiply(estimate.q, Q_FLU_FRD), conjugate(quat(true)))
            for estimate, true in zip(estimates, truth.q_eb[rows])
        ]
    )
    heading_deg = np.degrees(2 * np.sign(turns[:, 0]) * (turns[:, 1:] @ c_en[:, 2]))
    to_ned = np.kron(np.eye(2), c_en)
    covariance = np.array([e.covariance for e in estimates]).reshape(-1, 6, 6)
    variance = np.einsum("ji,njk,ki->ni", to_ned, covariance, to_ned)
    sigma_m, sigma_deg = np.sqrt(variance[:, :2].sum(axis=1)), np.degrees(np.sqrt(variance[:, 5]))

    figure = Figure(figsize=(11, 5), constrained_layout=True)
    axes = figure.subplot_mosaic([["track", "position"], ["track", "heading"]])
    axes["track"].plot(true_track[:, 1], true_track[:, 0], "0.75", linewidth=5, label="truth")
    axes["track"].plot(track[:, 1], track[:, 0], label="node")
    axes["track"].set(xlabel="east, m", ylabel="north, m", title="Pure inertial drive")
    axes["track"].set_aspect("equal", "datalim")
    axes["position"].fill_between(time_s, 0, 2 * sigma_m, alpha=0.2, label="reported 2 sigma")
    axes["position"].plot(time_s, miss_m, label="true error")
    axes["position"].set(ylabel="horizontal error, m")
    axes["heading"].fill_between(time_s, -2 * sigma_deg, 2 * sigma_deg, alpha=0.2)
    axes["heading"].plot(time_s, heading_deg)
    axes["heading"].set(xlabel="time since alignment, s", ylabel="heading error, deg")
    axes["track"].legend()
    axes["position"].legend(loc="upper left")
    figure.savefig(picture, dpi=110)

    driven_m = np.linalg.norm(np.diff(true_track, axis=0), axis=1).sum()
    return (
        f"Heading error after alignment: {abs(heading_deg[0]):.3f} deg "
        f"(reported sigma {sigma_deg[0]:.3f})\n"
        f"Position error after {driven_m:.0f} m: {miss_m[-1]:.2f} m "
        f"(reported sigma {sigma_m[-1]:.2f})\nPlot: {picture}"
    )
