"""Gyros that are far worse than stated: how that shows without rest, and what is done then."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ins_node.config.parameters import Config
from ins_node.geometry.wgs84 import STANDARD_GRAVITY
from ins_node.inertial import north, quasi_static
from ins_node.inertial.rest import Span
from ins_node.inertial.sensor import GRADES
from ins_node.inertial.wander_azimuth import GYRO
from ins_node.intake.mounting import Mounting
from ins_node.intake.notices import Notices
from ins_node.navigator.startup.bins import Bins
from ins_node.navigator.startup.follower import Follower
from ins_node.navigator.startup.known import Place
from ins_node.navigator.timeline import Timeline

WORST = GRADES["consumer"]
# The ages at which to look without a sensor. A manoeuvre can feign a bias for less than the first,
# and by the last any bias that would matter has shown.
_FIRST_S, _LAST_S = 50.0, 480.0
_EXCLUSION_STEPS = (
    90  # of a second. A bias that has not shown by then, the search itself can follow
)
_HEARD_NS = 10_000_000_000  # measurements are not kept much longer
_HEAVIER, _BANK_MARGIN = 1.01, 3.0  # in squared weight, by an accelerometer's bias; for roll-outs
_ALIKE = 0.5  # of the rate: how far the two ways of seeing it may differ
_LATELY_S = 20.0  # as it rolls into the turn, and longer than any wave
_PURITY = 15.0  # the speed that the bias feigns, over all other changes of speed
_STRICTER = 10.0  # so that what failed the check cannot pass it again
_LEVELLING_S = 3.0  # enough for any gyro that cannot find north


def say_no_north(notices: Notices, reason: str) -> None:
    notices.pop("no_north", None)  # only the latest reason holds
    notices.add("no_north", f"The gyros did not find north: {reason}.")


def say_worse(notices: Notices, rate_rad_per_s: float) -> None:
    notices.add(
        "worse_than_grade",
        f"The gyros read a steady {math.degrees(rate_rad_per_s) * 3600:.0f} deg/h, far more than "
        "imu.grade and imu.gyro_bias allow. The figures of 'consumer' are used instead.",
    )


def stricter(config: Config) -> Config:
    """After a north that failed: seek a surer one, and go on publishing meanwhile."""
    limit_deg = config.alignment.max_heading_sigma / _STRICTER
    alignment = dataclasses.replace(
        config.alignment, method="gyrocompass", max_heading_sigma=limit_deg, publish_early=True
    )
    return dataclasses.replace(config, alignment=alignment)


def _as_worst(config: Config) -> Config:
    imu = dataclasses.replace(config.imu, grade="consumer", **dataclasses.asdict(WORST))
    brief = dataclasses.replace(config.alignment, method="level", duration=_LEVELLING_S)
    return dataclasses.replace(config, imu=imu, alignment=brief)


def downgraded(config: Config, rate_rad_per_s: float, notices: Notices) -> Config:
    say_worse(notices, rate_rad_per_s)
    return _as_worst(config)


class Watch:
    """After a start in motion, since a stay shows a bias by itself."""

    def __init__(self, config: Config, place: Place, from_ns: int) -> None:
        self._sensor = config.sensor
        self._next_s, self._steps = _FIRST_S, 0
        # It believes the sensors and not the grade, and so can follow any gyro.
        self._exclusion = Follower(_as_worst(config), place, from_ns)

    @property
    def over(self) -> bool:
        return self._next_s > _LAST_S or self._sensor.gyro_bias >= WORST.gyro_bias

    def excess(self, bins: Bins, events: Timeline, mounting: Mounting, aided: bool) -> float:
        """A rate that the grade cannot explain, or 0. `aided` is by a position or a speed."""
        if not aided:
            return self._unaided(bins.watch.span(-(2**63)))
        if self._exclusion.frame is None and bins.now_ns - self._exclusion.done_ns > _HEARD_NS:
            self._exclusion.done_ns = bins.now_ns  # the sensors came late
        if not self._exclusion.follow(bins, events, {}, mounting):
            return 0.0
        frame, self._steps = self._exclusion.frame, self._steps + 1
        assert frame is not None
        self._next_s = math.inf if self._steps > _EXCLUSION_STEPS else self._next_s
        level = frame.c_mp[:2]
        rate = float(np.linalg.norm(level @ frame.state[GYRO]))
        sigma = math.sqrt(np.trace(level @ frame.covariance[GYRO, GYRO] @ level.T))
        return rate if north.beyond_grade(rate, sigma, self._sensor) else 0.0

    def _unaided(self, span: Span) -> float:
        """A bias turns gravity steadily in the frame that the gyros keep, and no vehicle does."""
        if span.duration_s < self._next_s:
            return 0.0
        self._next_s = 1.5 * span.duration_s
        if len(span.edges) < quasi_static.FEWEST_EDGES:
            return 0.0
        # A bias also shows in the mean readings, where an acceleration does not.
        force_p, rate_p = (
            span.average("velocity_p"),
            np.polyfit(span.time_s, span.edges["angle_p"], 1)[0],
        )
        level_p = rate_p - force_p * (rate_p @ force_p) / (force_p @ force_p)
        rate = float(np.linalg.norm(level_p))
        # A steady banked turn feigns one in both ways, by as much as its weight shows.
        load = max(float(part.average("force_squared")) for part in (span, span.last(_LATELY_S)))
        load = load / STANDARD_GRAVITY**2 - _HEAVIER
        banked = rate**2 < _BANK_MARGIN**2 * load * float(rate_p @ rate_p)
        if banked or not north.beyond_grade(rate, 0.0, self._sensor):
            return 0.0
        fit = quasi_static.fit(span, self._sensor, 0.0, afloat=True)
        pure = fit.gravity * fit.level_rate * span.duration_s**2 / 8 > _PURITY * fit.sway_mps
        alike = np.linalg.norm(level_p - fit.c_np[0] * fit.level_rate) < _ALIKE * fit.level_rate
        beyond = north.beyond_grade(fit.level_rate, fit.rate_sigma, self._sensor)
        return fit.level_rate if pure and alike and beyond else 0.0
