"""Learns hard iron: the part of the field that turns with the vehicle.

A reading is the iron plus the field around the vehicle. In a level frame g that the gyros alone
carry, that field stands still. So a small linear filter finds both, from any size of iron and
whatever the heading. Fields are in units of the Earth's strength.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Annotated, TypedDict

from ins_node._compiled import kernel
from ins_node._records import Floats3, Floats4
from ins_node._types import Array, Quat, Vec3
from ins_node.geometry.vector import (
    ZERO,
    add_scaled,
    cross,
    dot,
    norm,
    quat,
    rotate,
    scale,
    store,
    store_quat,
    sub,
    unrotate,
    vec,
)

_AROUND, _IRON, _SIZE = 0, 3, 6
_USUAL_IRON = 0.3  # on each axis, of a sensor that nobody has calibrated
_LEFT_IRON = 0.02  # what a calibration leaves. So little is not told from a bend in the field
# The odds that it comes calibrated, with magnetometer.hard_iron and without
_STATED_ODDS, _EVEN_ODDS = 1000.0, 1.0
# The share of the iron that is taken off is its likelihood to this power: none while it is
# uncertain, since the first degrees of a turn make much of any bend in the field.
_CAUTION = 8.0
_NOISE = 0.025  # soft iron, and the bends of a room's field
_GATE = 4.0  # sigmas. With that noise, a change of a tenth is a disturbance
_AROUND_WALK, _IRON_WALK = 0.005, 0.0003  # per root of a second: travel, and warming up
_MODEL_SIGMA = 0.06  # the sensor's scale, and the steel in the ground
_EARTH_TESLA = (22e-6, 67e-6)  # the weakest and the strongest anywhere
_MOST_LEVEL_TESLA = 42e-6  # off Malaysia
_IN_TESLA = (2e-6, 5e-3)  # a reading outside is in another unit: no sensor's range goes further
_STILL_COS = math.cos(math.radians(2.0) / 2)  # a smaller turn may be the attitude's own error
ANY_HEADING_RAD = math.pi / math.sqrt(3.0)
_ROUNDING = 1e-9
_RECALLED = 4.0  # times a variance: wide enough that reading it all again counts for little


class Iron(TypedDict):
    unit: float  # the Earth's strength, as the sensor reads it; 0 before the first reading
    in_tesla: bool
    estimate: Annotated[Array, _SIZE]  # the field around, in g, and the iron, in the IMU's axes
    covariance: Annotated[Array, _SIZE, _SIZE]
    projected: Annotated[Array, _SIZE]  # of one row, by `_variance_of`
    prior: float  # the iron's variance at first
    odds: float  # at first, that there is none
    q_gp: Floats4  # as of the last clear turn
    disturbed: bool  # the latest reading
    expected: Floats3  # the Earth's level field, 0 and its downward field; zeros until known
    likelihood: float  # now, that there is iron: from 0 to 1
    bent_rad2: float  # of the heading, where the field around is not the Earth's


class FirstIron(TypedDict):
    """The iron at the first reading, as later ones have shown it, in the sensor's unit."""

    age_s: float  # since that reading; infinite once the iron has changed
    estimate_p: Floats3
    covariance: Annotated[Array, 3, 3]  # zeros until there is any
    offset_p: Floats3


@kernel
def begin(iron: Iron, field_p: Vec3, q_gp: Quat, earth: Vec3, stated: bool) -> None:
    """`earth` is as `expected`, in tesla. `stated` says that a calibration has been applied."""
    strength, field_g = norm(field_p), rotate(q_gp, field_p)
    iron["in_tesla"] = _IN_TESLA[0] < strength < _IN_TESLA[1]
    iron["odds"], level = _STATED_ODDS if stated else _EVEN_ODDS, math.hypot(field_g[0], field_g[1])
    unit, least = strength, 0.0  # of the iron, for the reading to be what it is
    if iron["in_tesla"] and earth[0] > 0.0:
        unit, least = norm(earth), math.hypot(level - earth[0], field_g[2] - earth[2])
    elif iron["in_tesla"]:
        unit = min(max(strength, _EARTH_TESLA[0]), _EARTH_TESLA[1])
        least = max(strength - unit, level - _MOST_LEVEL_TESLA, 0.0)
        iron["odds"] *= math.exp(-0.5 * (least / unit / _MODEL_SIGMA) ** 2)
    iron["unit"], iron["prior"] = unit, max(_USUAL_IRON, least / unit) ** 2
    store(iron["estimate"], scale(field_g, 1.0 / unit), _AROUND)
    store(iron["estimate"], ZERO, _IRON)
    store(iron["expected"], ZERO)
    iron["disturbed"] = False
    store_quat(iron["q_gp"], q_gp)
    for i in range(_SIZE):
        for j in range(_SIZE):
            variance = iron["prior"] if i >= _IRON else 100.0 * iron["prior"]
            iron["covariance"][i, j] = variance if i == j else 0.0
    for i in range(3):
        _fuse(iron, _axis(i), unrotate(q_gp, _axis(i)), 0.0, _NOISE**2)


@kernel
def _variance_of(iron: Iron, of_around: Vec3, of_iron: Vec3) -> float:
    """The variance of a weighted sum of the two."""
    projected = iron["projected"]
    for i in range(_SIZE):
        row = iron["covariance"][i]
        projected[i] = dot(vec(row, _AROUND), of_around) + dot(vec(row, _IRON), of_iron)
    return max(dot(vec(projected, _AROUND), of_around) + dot(vec(projected, _IRON), of_iron), 0.0)


@kernel
def _fuse(iron: Iron, of_around: Vec3, of_iron: Vec3, residual: float, variance: float) -> None:
    innovation_variance = _variance_of(iron, of_around, of_iron) + variance
    projected, covariance = iron["projected"], iron["covariance"]
    for i in range(_SIZE):
        gain = projected[i] / innovation_variance
        iron["estimate"][i] -= gain * residual
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = covariance[i, j] - gain * projected[j]


@kernel
def _axis(i: int) -> Vec3:
    return 1.0 if i == 0 else 0.0, 1.0 if i == 1 else 0.0, 1.0 if i == 2 else 0.0


@kernel
def _residual(iron: Iron, field_p: Vec3, q_gp: Quat) -> Vec3:
    around_p = sub(scale(field_p, 1.0 / iron["unit"]), vec(iron["estimate"], _IRON))
    return sub(vec(iron["estimate"], _AROUND), rotate(q_gp, around_p))


@kernel
def wait(iron: Iron, elapsed_s: float, drift_rad2: float) -> None:
    """Time has passed, in which the gyros may have turned g about the vertical."""
    covariance, (north, east, _) = iron["covariance"], vec(iron["estimate"], _AROUND)
    # In both level directions, or a drift would be taken for a turn that the field does not follow.
    drifted = drift_rad2 * max(north * north + east * east, _USUAL_IRON**2)
    for i in range(3):
        covariance[i, i] += _AROUND_WALK**2 * elapsed_s + (drifted if i < 2 else 0.0)
        if covariance[_IRON + i, _IRON + i] < iron["prior"]:
            covariance[_IRON + i, _IRON + i] += _IRON_WALK**2 * elapsed_s


@kernel
def learn(iron: Iron, field_p: Vec3, q_gp: Quat, blur_rad: float, r_inflation: float) -> None:
    """A disturbed reading teaches nothing.

    `blur_rad` is the error of the attitude, and `r_inflation` readings have one error in common.
    """
    q, held = q_gp, quat(iron["q_gp"])
    if abs(q[0] * held[0] + q[1] * held[1] + q[2] * held[2] + q[3] * held[3]) < _STILL_COS:
        held = q
    # A turn excuses a change in the reading, but not one that came before the turn.
    tested = quat(iron["q_gp"]) if iron["disturbed"] else held
    variance, nis, residual = _NOISE**2 + blur_rad**2, 0.0, _residual(iron, field_p, q)
    for i in range(3):
        nis += residual[i] ** 2 / (
            _variance_of(iron, _axis(i), unrotate(tested, _axis(i))) + variance
        )
    iron["disturbed"] = not nis < _GATE**2
    if iron["disturbed"]:
        return
    store_quat(iron["q_gp"], held)
    for i in range(3):
        missed = _residual(iron, field_p, q)[i]
        _fuse(iron, _axis(i), unrotate(held, _axis(i)), missed, variance * r_inflation)


@kernel
def expect(iron: Iron, earth: Vec3) -> None:
    """The Earth's field tells two parts of the iron without any turn. It counts once."""
    if earth[0] > 0.0 and iron["in_tesla"] and iron["expected"][0] == 0.0:
        level, _, down = scale(earth, 1.0 / iron["unit"])
        store(iron["expected"], (level, 0.0, down))
        north, east, _ = vec(iron["estimate"], _AROUND)
        size = math.hypot(north, east) + _ROUNDING
        _fuse(iron, (north / size, east / size, 0.0), ZERO, size - level, _MODEL_SIGMA**2)
        _fuse(iron, (0.0, 0.0, 1.0), ZERO, iron["estimate"][2] - down, _MODEL_SIGMA**2)


@kernel
def weigh(iron: Iron) -> None:
    """How likely it is that there is iron at all, by the density at zero now and at first."""
    covariance, left, found = iron["covariance"], _LEFT_IRON**2, vec(iron["estimate"], _IRON)
    a = add_scaled(vec(covariance[_IRON], _IRON), _axis(0), left)
    b = add_scaled(vec(covariance[_IRON + 1], _IRON), _axis(1), left)
    c = add_scaled(vec(covariance[_IRON + 2], _IRON), _axis(2), left)
    determinant = max(dot(a, cross(b, c)), left**3)
    solved = dot(found, cross(b, c)), dot(found, cross(c, a)), dot(found, cross(a, b))
    squared = max(dot(found, solved), 0.0) / determinant
    evidence = math.exp(-0.5 * squared) * math.sqrt((iron["prior"] + left) ** 3 / determinant)
    iron["likelihood"] = 1.0 / (1.0 + iron["odds"] * evidence)


@kernel
def offset_p(iron: Iron) -> Vec3:
    """To be taken off a reading. A sensor that shows no iron is left as it is."""
    return scale(vec(iron["estimate"], _IRON), iron["likelihood"] ** _CAUTION * iron["unit"])


@kernel
def _trace(covariance: Array, at: int) -> float:
    return float(covariance[at, at] + covariance[at + 1, at + 1] + covariance[at + 2, at + 2])


@kernel
def remember(first: FirstIron, iron: Iron, elapsed_s: float) -> None:
    """Keeps the estimate that says most of the first reading, since the iron drifts."""
    first["age_s"] += elapsed_s
    walked, unit, kept = _IRON_WALK**2 * first["age_s"], iron["unit"], first["covariance"]
    if (_trace(iron["covariance"], _IRON) + 3.0 * walked) * unit**2 < (_trace(kept, 0) or math.inf):
        store(first["estimate_p"], scale(vec(iron["estimate"], _IRON), unit))
        store(first["offset_p"], offset_p(iron))
        for i in range(3):
            row = add_scaled(vec(iron["covariance"][_IRON + i], _IRON), _axis(i), walked)
            store(kept[i], scale(row, unit**2))


@kernel
def _shared(first: FirstIron, a: Vec3, b: Vec3) -> float:
    kept = first["covariance"]
    return dot(a, (dot(vec(kept[0]), b), dot(vec(kept[1]), b), dot(vec(kept[2]), b)))


@kernel
def _apart(first: FirstIron, axis_p: Vec3, other_p: Vec3) -> Vec3:
    """The part of one direction whose error has nothing in common with the other's."""
    share = _shared(first, axis_p, other_p) / _shared(first, other_p, other_p)
    return add_scaled(axis_p, other_p, -share)


@kernel
def recall(iron: Iron, first: FirstIron) -> None:
    """After `begin`, where the readings have been through once already."""
    if _trace(first["covariance"], 0) > 0.0:
        x, unit = _axis(0), iron["unit"]
        y = _apart(first, _axis(1), x)
        for axis_p in (x, y, _apart(first, _apart(first, _axis(2), x), y)):
            residual_p = add_scaled(
                vec(iron["estimate"], _IRON), vec(first["estimate_p"]), -1.0 / unit
            )
            variance = _RECALLED * _shared(first, axis_p, axis_p) / unit**2
            _fuse(iron, ZERO, axis_p, dot(axis_p, residual_p), variance)


def saved(iron: Iron) -> list[tuple[float, float]]:
    """The estimate and its sigma on each axis, in the sensor's unit."""
    sigmas = iron["covariance"].diagonal()[_IRON:].clip(0.0) ** 0.5
    return list(zip(iron["estimate"][_IRON:] * iron["unit"], sigmas * iron["unit"]))


def restore(first: FirstIron, parts: Sequence[tuple[float, float]]) -> None:
    """So that `recall` takes it up. An earlier run's readings do not count twice."""
    for i, (value, sigma) in enumerate(parts):
        first["estimate_p"][i], first["covariance"][i, i] = value, sigma**2 / _RECALLED


@kernel
def strangeness(iron: Iron) -> float:
    """How much further the field around is from the Earth's than the model's errors explain."""
    (north, east, down), expected = vec(iron["estimate"], _AROUND), vec(iron["expected"])
    apart = math.hypot(math.hypot(north, east) - expected[0], down - expected[2])
    return max(apart - 2.0 * _MODEL_SIGMA, 0.0) if expected[0] > 0.0 else 0.0


@kernel
def heading_variance(iron: Iron, field_p: Vec3, q_np: Quat) -> float:
    """What the iron that is not yet known does to a heading from this reading."""
    read_p = scale(field_p, 1.0 / iron["unit"])
    x, y, _ = rotate(q_np, read_p)
    north, east, _ = rotate(q_np, sub(read_p, vec(iron["estimate"], _IRON)))
    level, likelihood = math.hypot(north, east) + _ROUNDING, iron["likelihood"]
    across_p = unrotate(q_np, (-east / level, north / level, 0.0))
    if iron["in_tesla"]:  # what is more than the Earth's is iron, and steadies no heading
        level = min(level, _MOST_LEVEL_TESLA / iron["unit"])
    unknown = min(_variance_of(iron, ZERO, across_p) / level**2, ANY_HEADING_RAD**2)
    either_rad = math.atan2(x * east - y * north, x * north + y * east)
    # Whatever bends the field in the two directions that show is as likely to in the third.
    iron["bent_rad2"] = bent = min(strangeness(iron) / level, ANY_HEADING_RAD) ** 2
    taken = likelihood**_CAUTION
    wrongly = likelihood * (1.0 - taken) ** 2 + (1.0 - likelihood) * taken**2
    return min(likelihood * unknown + wrongly * either_rad**2 + bent, ANY_HEADING_RAD**2)
