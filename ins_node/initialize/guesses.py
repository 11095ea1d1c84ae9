"""Where a fit's iterations start from, and the prior of its first node."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from transforms3d.quaternions import quat2mat

from ins_node._types import Vec3
from ins_node.aids.control_status import NO_HEADING
from ins_node.filter.backward import Errors
from ins_node.fusion.fault_priors import ONSET
from ins_node.geometry import wgs84
from ins_node.geometry.vector import ZERO, quat, vec
from ins_node.inertial import mechanization
from ins_node.inertial.states import MOVING
from ins_node.initialize.problem import Problem
from ins_node.initialize.trajectory import (
    EARTH,
    PLACE,
    SPEED,
    TURN,
    Trajectory,
    first_guess,
    heading_rad,
)

# Gauss-Newton converges from well beyond the 45 degrees that these leave. Opposite ones come first.
_HEADINGS_RAD = 0.0, math.pi, 0.5 * math.pi, -0.5 * math.pi
ANY_RAD = 1.0  # the sigma of each of those
_TILT_RAD = 0.3  # of levelling in a banked turn
# Speed and place have no prior. These bound a step, as Levenberg's damping does.
_SPEED_MPS, _CLIMB_MPS, _PLACE_M, _LATITUDE_RAD = 100.0, 10.0, 100.0, 0.5
_HEIGHT_M = 10.0  # of two places that ranges mirror, the one nearer the height so far is likelier
_ASIDE_M = (10.0, 0.0, 2.0), (-10.0, 0.0, -2.0), (0.0, 10.0, -2.0), (0.0, -10.0, 2.0)


class Guess(NamedTuple):
    """At the first node."""

    heading_rad: float
    sigma_rad: float = ANY_RAD
    source: int = NO_HEADING  # of a heading that is known
    cost: float = 0.0  # minus the logarithm of its probability
    latitude_rad: float | None = None  # where the gyros must find that too
    aside_ned_m: Vec3 = ZERO  # from the place that is known


def any_heading(known: Guess | None = None, anywhere: bool = False) -> list[Guess]:
    """What is `known` may be wrong, as seldom as any fault sets in.

    Guesses of a vehicle that may be `anywhere` lie apart, and so find places that ranges mirror.
    """
    cost = math.log(len(_HEADINGS_RAD)) + (ONSET if known else 0.0)
    guesses = [
        Guess(heading_rad, cost=cost, aside_ned_m=aside_m if anywhere else ZERO)
        for heading_rad, aside_m in zip(_HEADINGS_RAD, _ASIDE_M)
    ]
    return [known, *guesses] if known else guesses


def first_path(problem: Problem, guess: Guess) -> Trajectory:
    estimator = problem.start["estimator"]
    r_e = np.array(mechanization.get_ecef(estimator["strapdown"])[0])
    r_e += quat2mat(wgs84.locate(vec(r_e))[1]) @ guess.aside_ned_m
    q_pb = quat(estimator["q_pb"])
    return first_guess(problem.window, vec(r_e), q_pb, guess.heading_rad, problem.mean)


def first_prior(problem: Problem, guess: Guess, first: Trajectory, path: Trajectory) -> Errors:
    """Of the errors at the first node."""
    c_en = quat2mat(wgs84.locate(vec(path.r_e[0]))[1])
    mean, covariance = path.estimate[0] - problem.mean, problem.covariance.copy()
    mean[:MOVING], covariance[:MOVING], covariance[:, :MOVING] = 0.0, 0.0, 0.0
    # The heading apart, since it may have turned far, and the tilt with it.
    q_pb = quat(problem.start["estimator"]["q_pb"])
    turn_rad = math.remainder(guess.heading_rad - heading_rad(path, q_pb, 0), math.tau)
    level_e = quat2mat(path.q_ep[0]) @ quat2mat(first.q_ep[0]).T @ c_en[:, 2]
    mean[TURN] = np.cross(level_e, c_en[:, 2]) + turn_rad * c_en[:, 2]
    covariance[TURN, TURN] = c_en * np.square([_TILT_RAD, _TILT_RAD, guess.sigma_rad]) @ c_en.T
    covariance[SPEED, SPEED] = c_en * np.square([_SPEED_MPS, _SPEED_MPS, _CLIMB_MPS]) @ c_en.T
    mean[SPEED] = c_en[:, 2] * (c_en[:, 2] @ path.v_e[0])
    known_e = mechanization.get_ecef(problem.start["estimator"]["strapdown"])[0]
    away_e, covariance[PLACE, PLACE] = path.r_e[0] - known_e, problem.covariance[PLACE, PLACE]
    if guess.latitude_rad is not None:
        turning = np.cross(c_en[:, 1], [0.0, 0.0, wgs84.OMEGA * _LATITUDE_RAD])
        covariance[EARTH, EARTH], away_e = np.outer(turning, turning), np.zeros(3)
        covariance[PLACE, PLACE] = np.eye(3) * np.trace(covariance[PLACE, PLACE]) / 3
    if problem.places:
        height_m = _PLACE_M if problem.fixes_height else _HEIGHT_M
        covariance[PLACE, PLACE] += c_en * np.square([_PLACE_M, _PLACE_M, height_m]) @ c_en.T
        away_e = c_en[:, 2] * (c_en[:, 2] @ away_e) * (not problem.fixes_height)
    mean[PLACE] = away_e
    return Errors(mean, covariance)
