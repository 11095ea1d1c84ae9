"""Gyros that are far worse than stated: how that shows without rest, and what is done then."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ins_node.config.parameters import Config
from ins_node.inertial import north, stay
from ins_node.inertial.rest import RestWatch
from ins_node.inertial.sensor import GRADES
from ins_node.intake.notices import Notices

WORST = GRADES["consumer"]
# The ages at which to look. A manoeuvre can feign a bias for less than the first, and by the last
# any bias that would matter has shown.
_FIRST_S, _LAST_S = 30.0, 480.0


def say_no_north(notices: Notices, reason: str) -> None:
    notices.pop("no_north", None)  # only the latest reason holds
    notices.add("no_north", f"The gyros did not find north: {reason}.")


def say_worse(notices: Notices, rate_rad_per_s: float) -> None:
    notices.add(
        "worse_than_grade",
        f"The gyros read a steady {math.degrees(rate_rad_per_s) * 3600:.0f} deg/h, far more than "
        "imu.grade and imu.gyro_bias allow. The figures of 'consumer' are used instead.",
    )


def without_north(config: Config) -> Config:
    brief = dataclasses.replace(config.alignment, method="level", duration=_FIRST_S / 10)
    return dataclasses.replace(config, alignment=brief)


def downgraded(config: Config, rate_rad_per_s: float, notices: Notices) -> Config:
    say_worse(notices, rate_rad_per_s)
    imu = dataclasses.replace(config.imu, grade="consumer", **dataclasses.asdict(WORST))
    return dataclasses.replace(without_north(config), imu=imu)


class Watch:
    """A bias turns gravity steadily in the frame that the gyros keep, and no vehicle does."""

    def __init__(self, config: Config) -> None:
        self._sensor = config.sensor
        self._next_s = _FIRST_S if self._sensor.gyro_bias < WORST.gyro_bias else math.inf

    @property
    def needs_ns(self) -> int:
        """The oldest bin that it may yet look at."""
        return -(2**63) if self._next_s <= _LAST_S else 2**63 - 1

    def excess(self, watch: RestWatch) -> float:
        """A rate that the grade cannot explain, or 0."""
        span = watch.span(-(2**63))
        if not self._next_s <= min(span.duration_s, _LAST_S):
            return 0.0
        self._next_s = 1.5 * span.duration_s
        force_p, rate_p = span.average("velocity_p"), span.average("angle_p")
        # A bias also shows in the mean readings, where an acceleration does not.
        read = float(np.linalg.norm(np.cross(rate_p, force_p)) / (np.linalg.norm(force_p) + 1e-9))
        if not north.beyond_grade(read, 0.0, self._sensor) or len(span.edges) < stay.FEWEST_EDGES:
            return 0.0
        fit = stay.fit(span, self._sensor, 0.0, afloat=True)
        rate = min(fit.level_rate, 2.0 * read)
        return rate if north.beyond_grade(rate, fit.rate_sigma, self._sensor) else 0.0
