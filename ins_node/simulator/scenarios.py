"""What the vehicle does in each scenario, in metres from where it starts."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ins_node._types import Array, Vec3
from ins_node.geometry.wgs84 import STANDARD_GRAVITY
from ins_node.simulator.curves import SLOPES_PER_PIECE, Curve, Spline, waves


class Course(NamedTuple):
    """A path, as curves of a parameter, and how the vehicle follows it, as curves of time."""

    ahead_m: Curve
    right_m: Curve
    up_m: Curve
    parameter: Curve
    roll_rad: Curve
    pitch_and_yaw_rad: tuple[Curve, Curve] | None  # from the level; None is nose along the path


Motion = Callable[[Array, float], Course]  # of the times and the rest at the start, s


def _clock(time_s: Array) -> Curve:
    return Curve(time_s, np.ones_like(time_s), np.zeros_like(time_s))


def _rest(time_s: Array, rest_s: float) -> Course:
    zero = waves(time_s)
    return Course(zero, zero, zero, _clock(time_s), zero, (zero, zero))


def _sway(time_s: Array, rest_s: float) -> Course:
    """A parked vehicle. Amplitudes are m and rad; the periods, in s, share no short cycle."""
    degree = math.radians(1.0)
    return Course(
        waves(time_s, (0.003, 4.3), (0.0005, 1.3)),
        waves(time_s, (0.002, 5.9)),
        waves(time_s, (0.002, 3.1), (0.0003, 0.83)),
        _clock(time_s),
        waves(time_s, (0.25 * degree, 7.3), (0.05 * degree, 1.7)),
        (
            waves(time_s, (0.15 * degree, 9.7), (0.03 * degree, 1.1)),
            waves(time_s, (0.05 * degree, 12.7)),
        ),
    )


_VESSEL_MPS = 5.0  # ten knots


def _under_way(time_s: Array, rest_s: float) -> Course:
    """Straight and steady from the first sample, so that no acceleration shows the heading."""
    return _rest(time_s, rest_s)._replace(ahead_m=_clock(time_s).scaled(_VESSEL_MPS))


HALF_TURN_S = 8.0  # at up to 36 deg/s, which a small robot manages
_TURN_SLOPES = 10
_TURN_SPACING_S = HALF_TURN_S / (_TURN_SLOPES + SLOPES_PER_PIECE - 1)
_STILL = [0.0] * SLOPES_PER_PIECE
_HALF_TURN_RAD = Spline(
    _TURN_SPACING_S,
    np.array(_STILL + [math.pi / (_TURN_SLOPES * _TURN_SPACING_S)] * _TURN_SLOPES + _STILL),
    SLOPES_PER_PIECE + _TURN_SLOPES,
)


def _turning(time_s: Array, rest_s: float) -> Course:
    """Half a turn on the spot after each rest, to the right and back again."""
    turns, since_s = np.divmod(time_s, rest_s + HALF_TURN_S)
    turned = _HALF_TURN_RAD(since_s - rest_s + _TURN_SPACING_S)  # its first piece stands still
    back = turns % 2
    yaw = turned.scaled(1 - 2 * back)
    yaw = yaw._replace(value=yaw.value + math.pi * back)
    return _rest(time_s, rest_s)._replace(pitch_and_yaw_rad=(waves(time_s), yaw))


class _Leg(NamedTuple):
    seconds: int
    end_speed_mps: float
    turn_right_deg: float = 0.0
    climb_m: float = 0.0


class _Route:
    """Legs done once, then a lap repeated for ever. A lap ends as it began, but elsewhere.

    The path is a function of distance, so the nose has a direction even at a stop. `bank` is the
    share of a coordinated turn's roll; a car leans outwards.
    """

    def __init__(
        self, once: Sequence[_Leg], lap: Sequence[_Leg], spacing_m: float, bank: float
    ) -> None:
        # One entry per second; two laps, so that the path's table can overhang the first.
        speed, heading, height = ([0.0] * SLOPES_PER_PIECE for _ in range(3))
        for leg in (*once, *lap, *lap):
            done = (1 - np.cos(np.pi * np.arange(1, leg.seconds + 1) / leg.seconds)) / 2
            speed.extend(speed[-1] * (1 - done) + leg.end_speed_mps * done)
            heading.extend(heading[-1] + math.radians(leg.turn_right_deg) * done)
            height.extend(height[-1] + leg.climb_m * done)
        lead = SLOPES_PER_PIECE + sum(leg.seconds for leg in once)
        end = lead + sum(leg.seconds for leg in lap)
        roll = bank * np.arctan(np.gradient(heading) * speed / STANDARD_GRAVITY)
        self._distance_m = Spline(1.0, np.array(speed[:end]), lead)
        self._roll_rad = Spline(1.0, np.gradient(roll)[:end], lead)

        distance = np.cumsum(speed) - np.array(speed) / 2
        lap_m = sum(speed[lead:end])
        lap_knots = round(lap_m / spacing_m)
        spacing_m = lap_m / lap_knots  # whole knots, or the turns would creep from their speeds
        delay = SLOPES_PER_PIECE // 2
        lead_knots = math.ceil(distance[lead] / spacing_m) + delay + 1
        knots_m = (np.arange(lead_knots + lap_knots + 1) - delay) * spacing_m
        direction = np.interp(knots_m[:-1], distance, heading)
        gradient = np.diff(np.interp(knots_m - spacing_m / 2, distance, height)) / spacing_m
        self._path_m = [
            Spline(spacing_m, slopes, lead_knots)
            for slopes in (np.cos(direction), np.sin(direction), gradient)
        ]

    def __call__(self, time_s: Array, rest_s: float) -> Course:
        distance_m = self._distance_m(time_s - rest_s)
        ahead, right, up = (spline(distance_m.value) for spline in self._path_m)
        return Course(ahead, right, up, distance_m, self._roll_rad(time_s - rest_s), None)


# Made up, so that each error shows: turns both ways, changes of speed, hills, and two stops.
_CAR_LAP = (
    _Leg(10, 10),
    _Leg(6, 7),
    _Leg(8, 7, 90),
    _Leg(18, 15, -20, 5),
    _Leg(8, 8),
    _Leg(9, 8, -100),
    _Leg(14, 13, 30, -3),
    _Leg(10, 0),
    _Leg(16, 0),
    _Leg(8, 6),
    _Leg(8, 6, -90),
    _Leg(22, 22, 0, 6),
    _Leg(26, 22, -70, 8),
    _Leg(14, 8, 0, -3),
    _Leg(18, 8, 200),
    _Leg(20, 17, -35, -7),
    _Leg(16, 12, 55, -6),
    _Leg(7, 7),
    _Leg(7, 7, -60),
    _Leg(9, 0),
    _Leg(20, 0),
)
# An airliner's speeds and heights, where the transport rate and Coriolis matter.
_TAKE_OFF = (
    _Leg(40, 80),
    _Leg(120, 160, 0, 1200),
    _Leg(50, 180, 45),
    _Leg(240, 245, 0, 4800),
)
_FLIGHT_LAP = (
    _Leg(130, 255, -90),
    _Leg(100, 245, 0, 1000),
    _Leg(130, 255, 90),
    _Leg(100, 245, 0, -1000),
)


class Scenario(NamedTuple):
    motion: Motion
    motion_s: float  # by default, after the rest
    origin: Vec3 = (47.0, 8.0, 450.0)  # deg, deg, m: a middle latitude
    heading_deg: float = 40.0  # along no axis, so that a swapped axis or sign shows
    on_wheels: bool = True
    afloat: bool = False
    pivots: bool = False  # so that gyros with any bias can find north
    current_mps: float = 0.0  # by default, towards starboard


_AT_SEA = (47.0, -5.0, 50.0)  # the Bay of Biscay, whose surface is about that far up the ellipsoid

# A turning route's spacing, in m, is about a second of its travel, as its speed's knots are. With
# the default rest, a run lasts 5 to 20 minutes. The pole is 2.2 km from that route's start.
SCENARIOS = {
    "rest": Scenario(_rest, 540.0),
    "sway": Scenario(_sway, 540.0),
    "drive": Scenario(_Route((), _CAR_LAP, 8.0, -0.1), 540.0),
    "flight": Scenario(_Route(_TAKE_OFF, _FLIGHT_LAP, 300.0, 1.0), 1140.0, on_wheels=False),
    "pole": Scenario(
        _Route([_Leg(20, 25)], [_Leg(60, 25)], 100.0, 0.0), 240.0, (89.98, 120.0, 0.0), 0.0
    ),
    "moored": Scenario(_rest, 840.0, _AT_SEA, on_wheels=False, afloat=True),
    "under_way": Scenario(
        _under_way, 840.0, _AT_SEA, on_wheels=False, afloat=True, current_mps=1.0
    ),
    "turning": Scenario(_turning, 1140.0, pivots=True),
}
