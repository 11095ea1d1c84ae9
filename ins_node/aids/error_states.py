"""How an aid declares its sensor's errors. docs/theory.md, "A sensor's errors", has the model."""

from __future__ import annotations

import math
from typing import NamedTuple

# Kernels compile these in: where each kind of error stands among a sensor's `places`.
DELAY, LEVER_ARM, MOUNTING, SCALE, OFFSET, SLOTS = 0, 1, 4, 7, 10, 11

_DELAY_SIGMA_S, _RARE_DELAY_SIGMA_S = 0.03, 0.4  # a serial line; a driver that stamps on arrival
_RARE_LEVER_ARM_M = 0.5  # it was never given
_RARE_MOUNTING_RAD = math.radians(8.0)  # it was judged by eye
_RARE_SCALE = 0.2  # the radius of another wheel, or a single camera's guess
DEGREES = math.degrees(1.0)


class ErrorState(NamedTuple):
    """It is reported under its name, as offset + factor * value, once it has been revealed."""

    name: str
    sigma: float  # of its usual prior
    variance_per_s: float = 0.0
    factor: float = 1.0
    offset: float = 0.0
    rare_sigma: float = 0.0  # takes the place of `sigma` once the data favour it
    parameter: str = ""  # keeps it for the next run; the estimate is what remains beyond that
    element: int = 0  # of a parameter that is a vector
    # A cheap IMU would invent its value, so it is a consider state until positions or north come.
    needs_reference: bool = False
    slots: tuple[int, ...] = ()  # what it stands for in `sensor_model`; none for an aid's own
    saved_as: str = ""  # in the memory file, if it has no name


class Lasting(NamedTuple):
    """A Gauss-Markov error in each row of a source."""

    share: float  # of the row's sigma. With 0, only a rise in the stated sigma lasts
    times_s: tuple[float, ...]  # its correlation time, for each row
    parameter: str = ""  # gives the first of those times, and the others keep their proportion
    # Its readings are smoothed, so their changes mean little: R is inflated by their number in
    # that time, in place of a share.
    smoothed: bool = False


def delay(name: str) -> ErrorState:
    return ErrorState(
        f"{name}_delay_s",
        _DELAY_SIGMA_S,
        rare_sigma=_RARE_DELAY_SIGMA_S,
        parameter=f"{name}.delay",
        slots=(DELAY,),
    )


def lever_arm(name: str, sigma_m: float) -> list[ErrorState]:
    return [
        ErrorState(f"{name}_{way}_m", sigma_m, rare_sigma=_RARE_LEVER_ARM_M, slots=(LEVER_ARM + i,))
        for i, way in enumerate(("ahead", "right", "below"))
    ]


def mounting(name: str, sigma_rad: float, factor: float = DEGREES) -> list[ErrorState]:
    """About the forward, right and down axes."""
    return [
        ErrorState(
            f"{name}_mount_{angle}_deg",
            sigma_rad,
            factor=factor,
            rare_sigma=_RARE_MOUNTING_RAD,
            slots=(MOUNTING + i,),
        )
        for i, angle in enumerate(("roll", "pitch", "yaw"))
    ]


def scale(name: str, sigma: float, axes: tuple[int, ...] = (0, 1, 2)) -> ErrorState:
    """One factor, which these axes share."""
    return ErrorState(
        f"{name}_scale",
        sigma,
        offset=1.0,
        rare_sigma=_RARE_SCALE,
        parameter=f"{name}.scale",
        needs_reference=True,
        slots=tuple(SCALE + axis for axis in axes),
    )


def offset(variance_per_s: float) -> ErrorState:
    """Of a sensor of height. Its first reading sets it."""
    return ErrorState("", 0.0, variance_per_s, slots=(OFFSET,))
