"""The robust least-squares fit over a window, from any heading, place and speed.

Gauss-Newton iterations run from several guesses, and the likeliest result wins. The others count in
its covariance by their likelihood. See docs/theory.md, "The initializer".
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from ins_node._types import Array
from ins_node.geometry import wgs84
from ins_node.geometry.arrays import conjugate_each, log_each, multiply_each
from ins_node.inertial.states import MOVING
from ins_node.initialize.guesses import Guess
from ins_node.initialize.iteration import Fit, Work, iterated
from ins_node.initialize.problem import Problem
from ins_node.initialize.trajectory import (
    EARTH,
    Trajectory,
)

_Result = TypeVar("_Result")
_UNSEEN_RAD = 0.5  # a heading that stays this unsure does not show in the window
_TELLING_S = 8.0  # a shorter window may not tell a heading from its opposite


def finished(work: Work[_Result]) -> _Result:
    """All slices at once."""
    while True:
        try:
            next(work)
        except StopIteration as done:
            return done.value  # type: ignore[no-any-return]


def fit(problem: Problem, guesses: Sequence[Guess]) -> Work[Fit | None]:
    """None where the input is so wild that no iteration has a meaning."""
    fits: list[Fit] = []
    for guess in guesses:
        if found := (yield from iterated(problem, guess)):
            fits.append(found)
            if _is_settled(fits):
                break
    if not fits:
        return None
    best = min(fits, key=lambda each: each.cost)
    odds = np.exp([best.cost - each.cost for each in fits])
    spread = best.solved.errors.covariance
    for other, share in zip(fits, odds / odds.sum()):
        apart = _apart(best.path, _beside(other, best))
        spread[:, :MOVING, :MOVING] += share * apart[:, :, None] * apart[:, None]
        # Another latitude has another vertical rate.
        up_rate = wgs84.OMEGA * (math.sin(other.origin_lla[0]) - math.sin(best.origin_lla[0]))
        down = best.c_en(0)[:, 2]
        spread[:, EARTH, EARTH] += share * up_rate**2 * np.outer(down, down)
    return best


def hint(found: Fit) -> Guess | None:
    """For a longer window with the same beginning, once no other heading is likely."""
    sure = found.explains and found.heading_sigma_rad(0) < _UNSEEN_RAD / 4
    sure = sure and found.problem.window.span.duration_s > _TELLING_S
    unaided = not found.guess.source and found.guess.latitude_rad is None
    return Guess(found.heading_rad(0)) if sure and unaided else None


def _is_settled(fits: list[Fit]) -> bool:
    """Whether no further guess can change the answer."""
    last, sigma_rad = fits[-1], fits[-1].heading_sigma_rad(-1)
    if any(last.guess.aside_ned_m) or last.guess.latitude_rad is not None or not last.explains:
        return False
    if sigma_rad > _UNSEEN_RAD:
        return len(fits) == 1
    if len(fits) < 2 or fits[-2].guess.source or not fits[-2].explains:
        return False
    apart_rad = math.remainder(fits[-2].heading_rad(-1) - last.heading_rad(-1), math.tau)
    return abs(apart_rad) < min(sigma_rad, _UNSEEN_RAD / 4)  # two guesses have found one minimum


def _beside(other: Fit, best: Fit) -> Trajectory:
    """Fits that have found other latitudes are compared in `map`."""
    moved = other.origin_lla != best.origin_lla
    return other.path.moved(other.origin_lla, best.origin_lla) if moved else other.path


def _apart(path: Trajectory, other: Trajectory) -> Array:
    """The errors of the first nine states, if the other were true."""
    turned = log_each(multiply_each(other.q_ep, conjugate_each(path.q_ep)))
    return np.hstack([turned, path.v_e - other.v_e, path.r_e - other.r_e])
