"""Solutions for every sample, from the smoothed epochs: the strapdown fills in between them."""

from __future__ import annotations

from ins_node._compiled import entry, kernel
from ins_node._records import Records
from ins_node._types import Array, Vec3
from ins_node.geometry import wgs84
from ins_node.geometry.vector import (
    ZERO,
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
from ins_node.inertial.estimator import Estimator, corrected_rate, locate
from ins_node.inertial.states import ACCEL, CORE, MOVING
from ins_node.intake.samples import Sample
from ins_node.navigator.hypothesis import Hypothesis
from ins_node.navigator.output import odom, uncertainty, writing
from ins_node.navigator.output.solution import Solution
from ins_node.navigator.smoothing.epochs import SITUATION_WORDS, Epoch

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
def _take(estimator: Estimator, sample: Sample) -> tuple[Vec3, Vec3]:
    rate = corrected_rate(estimator["estimate"], vec(sample["gyro"]))
    force = add(vec(sample["accel"]), vec(estimator["estimate"], ACCEL))
    store(estimator["rate_p"], rate)
    store(estimator["force_p"], force)
    estimator["stamp_ns"] = sample["stamp_ns"]
    return rate, force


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


@entry
def write(
    rows: Records[Solution],
    outputs: Records[writing.Output],
    hypotheses: Records[Hypothesis],
    words: Array,
    epochs: Records[Epoch],
    epoch_words: Array,
    count: int,
    samples: Records[Sample],
    path: Array,
) -> int:
    """Rows from each of the first `count` epochs until the next. Returns how many.

    The samples run from the first epoch to the last. The one hypothesis, which `words` views, and
    the output go on from call to call.
    """
    hypothesis, output, first, written = hypotheses[0], outputs[0], 0, 0
    estimator, doubt = hypothesis["estimator"], output["doubt"]
    for k in range(count):
        epoch, following = epochs[k], epochs[min(k + 1, len(epochs) - 1)]
        for i in range(SITUATION_WORDS):
            words[i] = epoch_words[k, i]
        _load(estimator, epoch)
        rate, force = _take(estimator, samples[first])
        if estimator["corrected"]:  # at the start
            increments.begin(estimator["history"], rate, force)
            odom.absorb_corrections(output["odom"], hypothesis)
        more = doubt["more"]
        store(more["position_ned_m2"], vec(epoch["more"]["position_ned_m2"]))
        more["lag_s2"], more["tilt_rad2"] = epoch["more"]["lag_s2"], epoch["more"]["tilt_rad2"]
        more["heading_rad2"] = epoch["more"]["heading_rad2"]
        uncertainty.combine(doubt, hypothesis, epoch["spread_rad"], epoch["apart_mps"])

        last = _reckon(estimator, samples, first, following["stamp_ns"], path)
        # What the next epoch differs by is the IMU's noise, which came in little by little.
        miss_e = sub(vec(following["position_e"]), vec(path[last]))
        gain_e = sub(vec(following["velocity_e"]), vec(path[last], 3))
        w, x, y, z = multiply(quat(following["q_ep"]), conjugate(quat(path[last], 6)))
        turn_e = scale((x, y, z), 2.0 if w > 0.0 else -2.0)
        if vec(following["situation"]["origin_e"]) != vec(epoch["situation"]["origin_e"]):
            miss_e = gain_e = turn_e = ZERO
        length_ns = max(following["stamp_ns"] - epoch["stamp_ns"], 1)
        for at in range(first, max(last, first + 1)):
            share = (samples[at]["stamp_ns"] - epoch["stamp_ns"]) / length_ns
            mechanization.set_ecef(
                estimator["strapdown"],
                add_scaled(vec(path[at]), miss_e, share),
                add_scaled(vec(path[at], 3), gain_e, share),
                multiply(exp(scale(turn_e, share)), quat(path[at], 6)),
            )
            _take(estimator, samples[at])
            if not samples[at]["invented"]:
                writing.fill_row(rows[written], output, hypothesis)
                written += 1
        first = last
    return written
