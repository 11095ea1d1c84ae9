"""A window's measurements at a trial trajectory, through the aids' own models."""

from __future__ import annotations

from collections.abc import Generator
from typing import NamedTuple, TypedDict

import numpy as np

from ins_node._compiled import entry, kernel
from ins_node._records import Floats3, Floats4, Records, dtype_of
from ins_node._types import Array
from ins_node.aids import sensor_model
from ins_node.aids.contract import Event
from ins_node.aids.control_status import BODY_VELOCITY
from ins_node.aids.error_states import SLOTS
from ins_node.filter import rows
from ins_node.filter.estimator import RECENT_SLOTS, SLOT_NS, Estimator, corrected_rate, locate
from ins_node.fusion import hooks
from ins_node.fusion.hooks import FRAMED
from ins_node.fusion.hypothesis import LENGTHS, Hypothesis
from ins_node.geometry import wgs84
from ins_node.geometry.vector import AXES, add, add_scaled, quat, rotate, scale, store, vec
from ins_node.inertial import mechanization
from ins_node.inertial.matrices import times_each
from ins_node.inertial.rest import Span
from ins_node.inertial.states import ACCEL
from ins_node.initialize.trajectory import Trajectory
from ins_node.initialize.window import ZARU, Window

_AT_ONCE = 65  # measurements in one slice of the work


class Node(TypedDict):
    stamp_ns: int
    q_ep: Floats4
    v_e: Floats3
    r_e: Floats3
    # The mean readings before it
    gyro: Floats3
    accel: Floats3


class Residuals(NamedTuple):
    """One row for each measured value, in order of node."""

    residual: Array  # predicted minus measured
    jacobian: Array
    given: Array  # the variance
    allowance: Array  # the part of that which is for the model's own error
    measurement: Array  # its place among the window's
    row: Array  # and within that measurement


@kernel
def _put(estimator: Estimator, node: Node, estimate: Array) -> None:
    """Make the filter hold what an aid may read of it."""
    r_e, q_ep = vec(node["r_e"]), quat(node["q_ep"])
    mechanization.set_ecef(estimator["strapdown"], r_e, vec(node["v_e"]), q_ep)
    locate(estimator)
    for i in range(estimator["size"]):
        estimator["estimate"][i] = estimate[i]
    rate_p, (up_e, height_m) = corrected_rate(estimate, vec(node["gyro"])), wgs84.vertical(r_e)
    store(estimator["rate_p"], rate_p)
    store(estimator["smooth_rate_p"], rate_p)
    force_e = rotate(q_ep, add(vec(node["accel"]), vec(estimate, ACCEL)))
    gain_e = scale(add_scaled(force_e, up_e, -wgs84.gravity(up_e[2], height_m)), SLOT_NS * 1e-9)
    estimator["stamp_ns"], estimator["newest_slot"] = node["stamp_ns"], node["stamp_ns"] // SLOT_NS
    for slot in range(RECENT_SLOTS):
        store(estimator["recent_e"][slot], gain_e)
    newest = estimator["recent_e"][estimator["newest_slot"] % RECENT_SLOTS]
    store(newest, scale(gain_e, (node["stamp_ns"] % SLOT_NS) / SLOT_NS))


@entry
def observe(
    models: Records[Hypothesis],
    nodes: Records[Node],
    estimates: Array,
    events: Records[Event],
    sources: Array,
    node_of: Array,
    found: Array,
) -> None:
    """`found` gets each row's residual, variance, allowance and Jacobian."""
    model, no_places = models[0], np.zeros(SLOTS, np.int64)
    estimator, measured = model["estimator"], model["estimator"]["rows"]
    for k in range(len(events)):
        event, source = events[k], sources[k]
        if k == 0 or node_of[k] != node_of[k - 1]:
            _put(estimator, nodes[node_of[k]], estimates[node_of[k]])
        rows.clear(estimator)
        role = model["control"]["statuses"][source]["role"]
        if FRAMED[source] and role == BODY_VELOCITY:  # their frame may lie anywhere
            sigma_mps = 2.0**0.5 * float(event["sigma"][0])
            sigmas_mps = sigma_mps, sigma_mps, sigma_mps
            sensor_model.velocity_rows(estimator, no_places, event, AXES, sigmas_mps, True)
        else:
            if FRAMED[source]:
                hooks.prepare(model, source, event)  # which only says where map is
            hooks.observe(model, source, event)
        for row in range(measured["count"]):
            line = found[k, row]
            line[0], line[1] = measured["residual"][row], measured["given"][row]
            line[2] = measured["allowance"][row]
            for i in range(estimator["size"]):
                line[3 + i] = measured["jacobian"][row, i]


def _nodes(window: Window, path: Trajectory) -> Array:
    nodes, span, at = np.zeros(len(window.nodes), dtype_of(Node)), window.span, window.nodes
    nodes["stamp_ns"], nodes["q_ep"] = span.edges["stamp_ns"][at], path.q_ep
    nodes["v_e"], nodes["r_e"] = path.v_e, path.r_e
    # A ZARU stands for its whole step.
    before, rested = np.maximum(at - 1, 0), window.node_of[window.sources == ZARU]
    before[rested] = at[rested - 1]
    first, last = span.edges[before], span.edges[np.maximum(at, 1)]
    lengths_s = (last["stamp_ns"] - first["stamp_ns"])[:, None] * 1e-9
    nodes["gyro"] = (last["angle_p"] - first["angle_p"]) / lengths_s
    c_pi = Span(last).c_ip.transpose(0, 2, 1)
    nodes["accel"] = times_each(c_pi, last["velocity_i"] - first["velocity_i"]) / lengths_s
    return nodes


def residuals(
    models: Records[Hypothesis], window: Window, path: Trajectory
) -> Generator[int, None, Residuals]:
    """Yields the number of measurements after each slice of them."""
    nodes, count = _nodes(window, path), len(window.events)
    found = np.zeros((count, LENGTHS["rows"], 3 + path.estimate.shape[1]))
    for first in range(0, count, _AT_ONCE):
        part = slice(first, first + _AT_ONCE)
        given = window.events[part], window.sources[part], window.node_of[part]
        observe(models, nodes, path.estimate, *given, found[part])
        yield len(given[0])
    measurement, row = np.nonzero(found[:, :, 1])
    lines = found[measurement, row]
    return Residuals(lines[:, 0], lines[:, 3:], lines[:, 1], lines[:, 2], measurement, row)
