"""What all aids share: the form of a measurement, of a report, and what they know together."""

from __future__ import annotations

import math

import numpy as np

from ins_node._compiled import kernel, record_type
from ins_node._types import Record, Vec3
from ins_node.geometry import wgs84
from ins_node.geometry.vector import ZERO, store, store_quat, vec
from ins_node.inertial import update

# The first six come as measurements; the rest need none.
AIDS = (
    "gnss_position",
    "gnss_velocity",
    "wheel_speed",
    "magnetometer",
    "barometer",
    "initial_pose",
    "standstill",
    "no_slip",
    "gravity",
)
FIX, GNSS_VELOCITY, WHEEL, MAGNETOMETER, BAROMETER, POSE, STANDSTILL, NO_SLIP, GRAVITY = range(9)
OUTCOMES = ("none", "used", "rejected", "reset")
USED, REJECTED, RESET = 1, 2, 3
HEADING_SOURCES = ("none", "gyrocompass", "given", "magnetometer", "gnss")
NO_HEADING, FROM_GYROCOMPASS, FROM_USER, FROM_MAGNETOMETER, FROM_GNSS = range(5)
EPOCH_NS = 100_000_000  # how often the aids that need no measurement act
EPOCH_S = EPOCH_NS * 1e-9
NEVER_NS = -(2**62)

EVENT = record_type(stamp_ns=np.int64, aid=np.int64, value=3, sigma=3, lever_b=3)
Event = tuple[int, Vec3, Vec3, Vec3]  # an EVENT without its stamp


def event(aid: int, value: Vec3, sigma: Vec3 = ZERO, lever_b: Vec3 = ZERO) -> Event:
    return aid, value, sigma, lever_b


REPORT = record_type(
    innovation=3,  # measured minus predicted
    test_ratio=float,  # the normalised innovation over the gate: above 1 is rejected
    outcome=np.int64,
    counts=np.dtype((np.int64, len(OUTCOMES))),
    stamp_ns=np.int64,
    accepted_ns=np.int64,
    rejecting_since_ns=np.int64,
)

CONTEXT = record_type(
    heading_source=np.int64,
    georeferenced=np.bool_,
    origin_lla=3,
    origin_e=3,
    q_e_origin=4,  # north-east-down at the origin
    acquiring=np.bool_,  # GNSS is finding the velocity, so leave it alone
    wants_heading_search=np.bool_,
    at_rest=np.bool_,
    tethered=np.bool_,  # position and velocity are held, not known
    lost_sigma_m=float,  # uncertainty of position that the covariance no longer holds
    position_limit_m=2,  # before any fix or wheel speed, and after
    wheel_speed_mps=float,
    antenna_m2=float,  # the square of the antenna's distance from base_link
    reports=np.dtype((REPORT, len(AIDS))),
)


@kernel
def set_origin(context: Record, lla: Vec3) -> None:
    store(context["origin_lla"], lla)
    store(context["origin_e"], wgs84.to_ecef(lla[0], lla[1], lla[2]))
    store_quat(context["q_e_origin"], wgs84.q_en(lla[0], lla[1]))


@kernel
def note(estimator: Record, report: Record, outcome: int, test_ratio: float) -> None:
    now_ns = estimator["stamp_ns"]
    if outcome != REJECTED:
        report["accepted_ns"] = now_ns
    elif report["outcome"] != REJECTED or now_ns - report["stamp_ns"] > 10e9:
        report["rejecting_since_ns"] = now_ns
    x, y, z = vec(estimator["residual"])
    store(report["innovation"], (-x, -y, -z))
    report["test_ratio"], report["outcome"], report["stamp_ns"] = test_ratio, outcome, now_ns
    report["counts"][outcome] += 1


@kernel
def try_fuse(estimator: Record, report: Record, gate_sigmas: float, evidence: bool) -> bool:
    """Fuse the measurement that was set up, unless it is an outlier.

    With `evidence`, how well it fits also counts in the search for a heading.
    """
    gain, squared, log_spread = update.weigh(estimator)
    ratio = min(math.sqrt(squared) / gate_sigmas, 1e6)
    if evidence:
        estimator["log_likelihood"] -= 0.5 * (min(squared, gate_sigmas**2) + log_spread)
    note(estimator, report, USED if ratio <= 1.0 else REJECTED, ratio)
    if ratio <= 1.0:
        update.fuse(estimator, gain)
    return ratio <= 1.0


@kernel
def seconds_since(estimator: Record, stamp_ns: int) -> float:
    return (float(estimator["stamp_ns"]) - float(stamp_ns)) * 1e-9


@kernel
def age_s(estimator: Record, measurement: Record) -> float:
    """How long before the last IMU sample a measurement was taken: less than one interval."""
    return float(estimator["stamp_ns"] - measurement["stamp_ns"]) * 1e-9


@kernel
def locked_out(estimator: Record, report: Record, patience_s: float) -> bool:
    rejecting = report["outcome"] == REJECTED
    return bool(rejecting and seconds_since(estimator, report["rejecting_since_ns"]) >= patience_s)


@kernel
def position_limit_m(context: Record) -> float:
    aided = context["reports"][FIX]["outcome"] or context["reports"][WHEEL]["outcome"]
    return float(context["position_limit_m"][1 if aided else 0])


@kernel
def active(estimator: Record, context: Record, aid: int, within_s: float) -> bool:
    return seconds_since(estimator, context["reports"][aid]["accepted_ns"]) < within_s
