"""From IMU samples to the turn, velocity and displacement of the sensor over one interval.

All three are in the sensor's axes at the start of the interval, as if there were no Earth.
"""

from __future__ import annotations

import math
from typing import Annotated, TypedDict

from ins_node._compiled import inlined, inlined_or, kernel
from ins_node._records import Floats3, Floats4, Records, new_records
from ins_node._types import Array, Quat, Vec3
from ins_node.geometry.vector import (
    IDENTITY,
    ZERO,
    add,
    add_scaled,
    conjugate,
    cross,
    exp,
    multiply,
    normalized,
    quat,
    rotate,
    scale,
    store,
    store_quat,
    sub,
    unrotate,
    vec,
)

Increment = tuple[Quat, Vec3, Vec3]

DEPTH = 7  # samples in the polynomial: degree 6, the order of the Magnus series
# The fit stops at an interval this many times longer or shorter than the newest. Below 2, so that
# one lost sample ends it: a high order over uneven stamps amplifies noise.
_UNEVEN = 1.6
_SIDE = math.sqrt(0.15)
_NODES = (0.5 - _SIDE, 0.5, 0.5 + _SIDE)  # Gauss-Legendre on [0, 1]: exact to degree 5
_NODE_WEIGHTS = (5.0 / 18.0, 8.0 / 18.0, 5.0 / 18.0)


class History(TypedDict):
    instant: bool
    runge_kutta: bool
    count: int
    even_run: int  # how many intervals in a row were equal
    readings: Annotated[Array, DEPTH, 6]  # gyro and accel, newest first
    interval_s: Annotated[Array, DEPTH]
    edges: Annotated[Array, DEPTH + 1]  # the stamps, with the newest interval running from 0 to 1
    weights: Annotated[Array, DEPTH, 3]  # from readings to their fit at the nodes
    mid_pair: bool
    first_turn: Floats4  # the increment already given for the first interval of a pair
    first_velocity: Floats3
    first_displacement: Floats3


def new_history(sampling: str, scheme: str) -> Records[History]:
    histories = new_records(History)
    histories[0]["instant"] = sampling == "instant"
    histories[0]["runge_kutta"] = scheme == "runge_kutta"
    return histories


def _shift_with_numpy(readings: Array, interval_s: Array) -> None:
    readings[1:], interval_s[1:] = readings[:-1], interval_s[:-1]


@inlined_or(_shift_with_numpy)
def _shift(readings: Array, interval_s: Array) -> None:
    for i in range(DEPTH - 1, 0, -1):
        interval_s[i] = interval_s[i - 1]
        for axis in range(6):
            readings[i, axis] = readings[i - 1, axis]


@inlined
def remember(history: History, gyro: Vec3, accel: Vec3, dt_s: float) -> None:
    readings, interval_s = history["readings"], history["interval_s"]
    history["even_run"] = history["even_run"] + 1 if dt_s == interval_s[0] else 0
    history["count"] = min(history["count"] + 1, DEPTH)
    _shift(readings, interval_s)
    interval_s[0] = dt_s
    store(readings[0], gyro)
    store(readings[0], accel, 3)


@kernel
def begin(history: History, gyro: Vec3, accel: Vec3) -> None:
    """Take the sample at the starting time. As a mean it covers an unknown span, so is no use."""
    if history["instant"]:
        remember(history, gyro, accel, 0.0)


@inlined
def increment(history: History, gyro: Vec3, accel: Vec3, dt_s: float) -> Increment:
    """The increment over the `dt_s` that end at this sample. It uses no later sample."""
    remember(history, gyro, accel, dt_s)
    if history["runge_kutta"]:
        return _runge_kutta(history, dt_s)
    if history["even_run"] < DEPTH:
        _fit_weights(history)
    return _polynomial(history, dt_s)


@kernel
def _fit_weights(history: History) -> None:
    """Lagrange weights. Means are fitted through their running integral, which keeps each one."""
    interval_s, edges, weights = history["interval_s"], history["edges"], history["weights"]
    instant = history["instant"]
    edges[0], edges[1] = 1.0, 0.0
    points = 2
    while points < history["count"] + (0 if instant else 1):
        length = interval_s[points - 1] / interval_s[0]
        if not 1.0 / _UNEVEN < length < _UNEVEN:
            break
        edges[points] = edges[points - 1] - length
        points += 1
    for node in range(3):
        at, running = _NODES[node], 0.0
        for i in range(DEPTH):
            weights[i, node] = 0.0
        for i in range(points - 1, -1, -1):
            above, below, log_slope = 1.0, 1.0, 0.0
            for k in range(points):
                if k != i:
                    above *= at - edges[k]
                    below *= edges[i] - edges[k]
                    log_slope += 1.0 / (at - edges[k])
            if instant:
                weights[i, node] = above / below
            elif i > 0:
                running += above / below * log_slope
                weights[i - 1, node] = running * (edges[i] - edges[i - 1])


def _fitted_with_numpy(history: History, at: int) -> tuple[Vec3, Vec3, Vec3]:
    early, middle, late = history["weights"].T.dot(history["readings"][:, at : at + 3]).tolist()
    return tuple(early), tuple(middle), tuple(late)


@inlined_or(_fitted_with_numpy)
def _fitted(history: History, at: int) -> tuple[Vec3, Vec3, Vec3]:
    readings, weights = history["readings"], history["weights"]
    early = middle = late = ZERO
    for i in range(DEPTH):
        reading, weight = vec(readings[i], at), vec(weights[i])
        early = add_scaled(early, reading, weight[0])
        middle = add_scaled(middle, reading, weight[1])
        late = add_scaled(late, reading, weight[2])
    return early, middle, late


@inlined
def _polynomial(history: History, dt_s: float) -> Increment:
    """The sixth-order Magnus series for the turn, and Gauss quadrature for the rest."""
    early, middle, late = _fitted(history, 0)
    forces = _fitted(history, 3)
    # rate * dt = a1 + a2 s + a3 s^2, with s from -1/2 to 1/2
    a1 = scale(middle, dt_s)
    a2 = scale(sub(late, early), dt_s / (2.0 * _SIDE))
    a3 = scale(add_scaled(add(late, early), middle, -2.0), dt_s / (2.0 * _SIDE * _SIDE))
    coning = cross(a1, a2)
    left = add(add_scaled(a3, a1, 20.0), coning)
    right = add_scaled(a2, cross(a1, sub(scale(a3, 2.0), coning)), 1.0 / 60.0)
    turn = add_scaled(add_scaled(a1, a3, 1.0 / 12.0), cross(left, right), 1.0 / 240.0)

    velocity = displacement = ZERO
    for node in range(3):
        t = _NODES[node]
        s = t - 0.5
        so_far = add_scaled(scale(a1, t), a2, 0.5 * s * s - 0.125)
        so_far = add_scaled(so_far, a3, (s * s * s + 0.125) * (1.0 / 3.0))
        so_far = add_scaled(so_far, coning, t * t * t * (1.0 / 12.0))
        force = scale(rotate(exp(so_far), forces[node]), _NODE_WEIGHTS[node] * dt_s)
        velocity = add(velocity, force)
        displacement = add_scaled(displacement, force, (1.0 - t) * dt_s)
    return exp(turn), velocity, displacement


@kernel
def _slope(q: Quat, rate: Vec3) -> Quat:
    return multiply(q, (0.0, 0.5 * rate[0], 0.5 * rate[1], 0.5 * rate[2]))


@kernel
def _moved(q: Quat, slope: Quat, h: float) -> Quat:
    return q[0] + h * slope[0], q[1] + h * slope[1], q[2] + h * slope[2], q[3] + h * slope[3]


@kernel
def _kutta(rates: tuple[Vec3, Vec3, Vec3], h: float) -> Quat:
    """Kutta's third-order step, from the rates at its start, middle and end."""
    k1 = _slope(IDENTITY, rates[0])
    k2 = _slope(_moved(IDENTITY, k1, 0.5 * h), rates[1])
    k3 = _slope(_moved(_moved(IDENTITY, k1, -h), k2, 2.0 * h), rates[2])
    return normalized(_moved(_moved(_moved(IDENTITY, k1, h / 6), k2, 4 * h / 6), k3, h / 6))


@kernel
def _classical_fit(history: History, at: int, whole_pair: bool) -> tuple[Vec3, Vec3, Vec3]:
    """Readings at the start, middle and end of the last two intervals, or of the last one."""
    readings = history["readings"]
    new, old = vec(readings[0], at), vec(readings[1], at)
    dt_new, dt_old = float(history["interval_s"][0]), float(history["interval_s"][1])
    if history["instant"]:
        if not whole_pair:
            return old, scale(add(old, new), 0.5), new
        oldest = vec(readings[2], at)
        slope = scale(sub(new, old), 1.0 / dt_new)
        bend = scale(add_scaled(slope, sub(old, oldest), -1.0 / dt_old), 1.0 / (dt_new + dt_old))
        t = 0.5 * (dt_new - dt_old)
        return oldest, add_scaled(add_scaled(old, slope, t), bend, t * (t - dt_new)), new
    slope = scale(sub(new, old), 2.0 / (dt_new + dt_old)) if history["count"] > 1 else ZERO
    span = dt_new + dt_old if whole_pair else dt_new
    end = add_scaled(new, slope, 0.5 * dt_new)
    return add_scaled(end, slope, -span), add_scaled(end, slope, -0.5 * span), end


@kernel
def _runge_kutta(history: History, dt_s: float) -> Increment:
    """The classical scheme: Kutta's step and Simpson's rule over each pair of intervals.

    The first interval gets a provisional step, so that every sample has a solution. The second
    gets whatever brings the two to the pair's step.
    """
    dt_old = float(history["interval_s"][1])
    whole_pair = bool(history["mid_pair"]) and 0.25 * dt_old < dt_s < 4.0 * dt_old
    h = dt_s + dt_old if whole_pair else dt_s
    start, middle, end = _classical_fit(history, 0, whole_pair)
    forces = _classical_fit(history, 3, whole_pair)
    quarter = add_scaled(add_scaled(scale(start, 0.375), middle, 0.75), end, -0.125)
    turn = _kutta((start, middle, end), h)
    force_middle = rotate(_kutta((start, quarter, middle), 0.5 * h), forces[1])
    velocity = scale(add(add_scaled(forces[0], force_middle, 4.0), rotate(turn, forces[2])), h / 6)
    displacement = scale(add_scaled(forces[0], force_middle, 2.0), h * h / 6)
    history["mid_pair"] = not whole_pair
    if not whole_pair:
        store_quat(history["first_turn"], turn)
        store(history["first_velocity"], velocity)
        store(history["first_displacement"], displacement)
        return turn, velocity, displacement
    first_turn, first_velocity = quat(history["first_turn"]), vec(history["first_velocity"])
    covered = add_scaled(vec(history["first_displacement"]), first_velocity, dt_s)
    return (
        multiply(conjugate(first_turn), turn),
        unrotate(first_turn, sub(velocity, first_velocity)),
        unrotate(first_turn, sub(displacement, covered)),
    )
