"""Solutions for every sample, from the smoothed epochs: the strapdown fills in between them."""

from __future__ import annotations

import math

from ins_node._compiled import entry, kernel
from ins_node._records import Records
from ins_node._types import Array, Quat, Vec3
from ins_node.filter.estimator import Estimator, corrected_rate, force_for_gyros, locate
from ins_node.fusion.hypothesis import Hypothesis
from ins_node.geometry import wgs84
from ins_node.geometry.vector import (
    add,
    add_scaled,
    conjugate,
    exp,
    multiply,
    quat,
    scale,
    store,
    store_quat,
    sub,
    vec,
)
from ins_node.inertial import increments, mechanization
from ins_node.inertial.states import ACCEL, CORE, MOVING, VELOCITY
from ins_node.intake.samples import Sample
from ins_node.navigator.output import odom, uncertainty, writing
from ins_node.navigator.output.solution import Solution
from ins_node.navigator.smoothing.epochs import CONTROL_WORDS, Epoch

PATH_WIDTH = 10  # position, velocity and attitude


@kernel
def _load(estimator: Estimator, epoch: Epoch) -> None:
    strapdown, r_e = estimator["strapdown"], vec(epoch["position_e"])
    mechanization.set_ecef(strapdown, r_e, vec(epoch["velocity_e"]), quat(epoch["q_ep"]))
    strapdown["earth_rate"], strapdown["held_height_m"] = (
        epoch["earth_rate"],
        wgs84.vertical(r_e)[1],
    )
    locate(estimator)
    for i in range(MOVING):
        for j in range(MOVING):
            estimator["covariance"][i, j] = epoch["covariance"][i, j]
    for i in range(MOVING, CORE):
        estimator["estimate"][i] = epoch["estimate"][i]
        estimator["covariance"][i, i] = epoch["variance"][i]


@kernel
def _inflate_to(estimator: Estimator, following: Epoch) -> None:
    """The rows after an epoch are bent to the next one, whose velocity may be far less sure."""
    covariance, later = estimator["covariance"], following["covariance"]
    for i in range(VELOCITY, VELOCITY + 3):
        covariance[i, i] = max(covariance[i, i], later[i, i])


@kernel
def _take(estimator: Estimator, sample: Sample) -> tuple[Vec3, Vec3]:
    rate = corrected_rate(estimator["estimate"], vec(sample["gyro"]))
    force = add(vec(sample["accel"]), vec(estimator["estimate"], ACCEL))
    store(estimator["rate_p"], rate)
    store(estimator["force_p"], force)
    estimator["stamp_ns"] = sample["stamp_ns"]
    return rate, force_for_gyros(estimator["estimate"], rate, force)


@kernel
def _reckon(
    estimator: Estimator, samples: Records[Sample], first: int, until_ns: int, path: Array
) -> int:
    """Integrate from one sample to a stamp, and keep the path. Returns the last sample's place."""
    at = first
    while True:
        r_e, v_e, q_ep = mechanization.get_ecef(estimator["strapdown"])
        store(path[at], r_e)
        store(path[at], v_e, 3)
        store_quat(path[at], q_ep, 6)
        if samples[at]["stamp_ns"] >= until_ns:
            return at
        at += 1
        dt_s = float(samples[at]["stamp_ns"] - samples[at - 1]["stamp_ns"]) * 1e-9
        rate, force = _take(estimator, samples[at])
        increment = increments.increment(estimator["history"], rate, force, dt_s)
        mechanization.advance(estimator["strapdown"], increment, dt_s)
        if not samples[at]["invented"]:
            estimator["interval_s"] = dt_s


@kernel
def _meet(path: Array, samples: Records[Sample], first: int, last: int, epoch: Epoch) -> None:
    """Bend a path to end at an epoch. They differ by the IMU's noise, which came in gradually."""
    residual_e = sub(vec(epoch["position_e"]), vec(path[last]))
    gain_e = sub(vec(epoch["velocity_e"]), vec(path[last], 3))
    turn_e = _turn_between(quat(path[last], 6), quat(epoch["q_ep"]))
    from_ns = samples[first]["stamp_ns"]
    for at in range(first + 1, last + 1):
        share = (samples[at]["stamp_ns"] - from_ns) / (epoch["stamp_ns"] - from_ns)
        store(path[at], add_scaled(vec(path[at]), residual_e, share))
        store(path[at], add_scaled(vec(path[at], 3), gain_e, share), 3)
        store_quat(path[at], multiply(exp(scale(turn_e, share)), quat(path[at], 6)), 6)


@kernel
def _turn_between(q_ep: Quat, later_q_ep: Quat) -> Vec3:
    w, x, y, z = multiply(later_q_ep, conjugate(q_ep))
    sine = math.sqrt(x * x + y * y + z * z)
    angle_rad = 2.0 * math.atan2(sine, abs(w))
    return scale((x, y, z), math.copysign(angle_rad / max(sine, 1e-300), w))


@kernel
def _place(estimator: Estimator, path: Array, samples: Records[Sample], at: int, ns: int) -> None:
    """Put the solution where the path is at a stamp: at this sample, or on from it."""
    rate_p = _take(estimator, samples[at])[0]
    r_e, v_e, q_ep = vec(path[at]), vec(path[at], 3), quat(path[at], 6)
    after_s = (ns - samples[at]["stamp_ns"]) * 1e-9
    if after_s > 0.0 and at + 1 < len(samples):
        share = after_s * 1e9 / (samples[at + 1]["stamp_ns"] - samples[at]["stamp_ns"])
        r_e = add_scaled(r_e, sub(vec(path[at + 1]), r_e), share)
        v_e = add_scaled(v_e, sub(vec(path[at + 1], 3), v_e), share)
        q_ep = multiply(exp(scale(_turn_between(q_ep, quat(path[at + 1], 6)), share)), q_ep)
    elif after_s > 0.0:
        r_e, q_ep = add_scaled(r_e, v_e, after_s), multiply(q_ep, exp(scale(rate_p, after_s)))
    mechanization.set_ecef(estimator["strapdown"], r_e, v_e, q_ep)


@entry
def write(
    rows: Records[Solution],
    stamps_ns: Array,
    late_ns: int,
    outputs: Records[writing.Output],
    hypotheses: Records[Hypothesis],
    words: Array,
    epochs: Records[Epoch],
    epoch_words: Array,
    count: int,
    samples: Records[Sample],
    path: Array,
) -> int:
    """Rows for the stamps that the first `count` epochs reach, each until the next one.

    Returns how many. The samples run from the first epoch to the last, and are stamped `late_ns`
    late. The one hypothesis, which `words` views, and the output go on from call to call.
    """
    hypothesis, output, at, written = hypotheses[0], outputs[0], 0, 0
    estimator, published = hypothesis["estimator"], output["published"]
    for k in range(count):
        epoch, following = epochs[k], epochs[min(k + 1, len(epochs) - 1)]
        for i in range(CONTROL_WORDS):
            words[i] = epoch_words[k, i]
        _load(estimator, epoch)
        _inflate_to(estimator, following)
        rate, force = _take(estimator, samples[at])
        if estimator["corrected"]:  # at the start
            increments.begin(estimator["history"], rate, force)
            odom.absorb_corrections(output["odom"], hypothesis)
        more = published["more"]
        store(more["position_ned_m2"], vec(epoch["more"]["position_ned_m2"]))
        more["lag_s2"], more["tilt_rad2"] = epoch["more"]["lag_s2"], epoch["more"]["tilt_rad2"]
        more["heading_rad2"] = epoch["more"]["heading_rad2"]
        more["attitude_share"] = epoch["more"]["attitude_share"]
        uncertainty.combine(published, hypothesis, epoch["spread_rad"], epoch["apart_mps"])

        last = _reckon(estimator, samples, at, following["stamp_ns"], path)
        if vec(following["control"]["origin_e"]) == vec(epoch["control"]["origin_e"]):
            _meet(path, samples, at, last, following)
        while written < len(stamps_ns):
            stamp_ns = stamps_ns[written] + late_ns
            if k + 1 < len(epochs) and stamp_ns >= following["stamp_ns"]:
                break
            while at < last and samples[at + 1]["stamp_ns"] <= stamp_ns:
                at += 1
            _place(estimator, path, samples, at, stamp_ns)
            estimator["stamp_ns"] = stamps_ns[written]
            writing.fill_row(rows[written], output, hypothesis)
            written += 1
        at = last
    return written
