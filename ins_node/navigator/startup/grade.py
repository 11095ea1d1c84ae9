"""Gyros that are far worse than stated: how that shows without rest, and what is done then."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ins_node.aids.control_status import BY_THE_GYROS, NO_HEADING
from ins_node.config.parameters import Config
from ins_node.geometry.wgs84 import STANDARD_GRAVITY
from ins_node.inertial import north, quasi_static
from ins_node.inertial.matrices import matrix_each
from ins_node.inertial.rest import Span
from ins_node.inertial.sensor import GRADES, SensorModel
from ins_node.inertial.states import ACCEL, GYRO
from ins_node.initialize.iteration import Fit
from ins_node.intake.notices import Notices
from ins_node.navigator.startup.known import Heading

WORST = GRADES["consumer"]
# The ages at which to look without a sensor. A manoeuvre can feign a bias for less than the first,
# and by the last any bias that would matter has shown.
_FIRST_S, _LAST_S = 50.0, 480.0
_HEAVIER, _BANK_MARGIN = 1.01, 3.0  # in squared weight, by an accelerometer's bias; for roll-outs
_ALIKE = 0.5  # of the rate: how far the two ways of seeing it may differ
_LATELY_S = 20.0  # as it rolls into the turn, and longer than any wave
_PURITY = 15.0  # the speed that the bias feigns, over all other changes of speed
_STRICTER = 10.0  # so that what failed the check cannot pass it again
_LEVELLING_S = 3.0  # enough for any gyro that cannot find north


def say_north(notices: Notices, found: Heading, before: Heading | None) -> None:
    other = before and before.source not in (NO_HEADING, *BY_THE_GYROS)
    if before and other and not before.agrees(found.angle_rad, found.sigma_rad):
        apart_deg = math.degrees(before.apart_rad(found.angle_rad))
        notices.add(
            "heading_disagrees",
            f"The gyrocompass heading is used. It is {apart_deg:.1f} deg "
            "from the one known before: check initial.heading and imu.mount_rpy.",
        )
    for cause in ("no_north", "worse_than_grade"):
        notices.pop(cause, None)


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


def as_worst(config: Config) -> Config:
    imu = dataclasses.replace(config.imu, grade="consumer", **dataclasses.asdict(WORST))
    brief = dataclasses.replace(config.alignment, method="level", duration=_LEVELLING_S)
    return dataclasses.replace(config, imu=imu, alignment=brief)


def downgraded(config: Config, rate_rad_per_s: float, notices: Notices) -> Config:
    say_worse(notices, rate_rad_per_s)
    return as_worst(config)


def fitted_excess(found: Fit, sensor: SensorModel) -> float:
    """A rate that the grade cannot explain, or 0, by a fit that allowed for any gyro."""
    level, gyro = found.c_en(-1)[:, :2].T @ matrix_each(found.path.q_ep[-1:])[0], slice(GYRO, ACCEL)
    rate = float(np.linalg.norm(level @ found.path.estimate[-1, gyro]))
    sigma = math.sqrt(np.trace(level @ found.covariance(-1)[gyro, gyro] @ level.T))
    return rate if found.explains and north.beyond_grade(rate, sigma, sensor) else 0.0


class Watch:
    """With no aid, after a start in motion. A stay shows a bias by itself."""

    def __init__(self, sensor: SensorModel) -> None:
        self._sensor, self._next_s = sensor, _FIRST_S

    def excess(self, span: Span) -> float:
        """A rate that the grade cannot explain, or 0.

        A bias turns gravity steadily in the frame that the gyros keep, and no vehicle does.
        """
        if not self._next_s <= span.duration_s < 1.5 * _LAST_S:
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
