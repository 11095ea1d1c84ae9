"""From samples at rest to the figures of a parameter file."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ins_node._types import Array
from ins_node.analysis.allan import north
from ins_node.analysis.allan.deviation import Deviation, allan_deviation
from ins_node.analysis.allan.fit import Fit, fit_curves
from ins_node.analysis.allan.rest import Rest
from ins_node.analysis.allan.tilting import Tilting, find_tilting
from ins_node.config.parameters import Config
from ins_node.errors import InsError
from ins_node.geometry.wgs84 import STANDARD_GRAVITY
from ins_node.inertial.sensor import GRADES, SensorModel

DEG_PER_H, MILLI_G = math.radians(1.0) / 3600, STANDARD_GRAVITY / 1000
_ASSUMED_LATITUDE_DEG = 45.0  # where none is given: midway between the best and the worst
# A sensor belongs to the best grade that it is not this many times worse than, since a preset is
# typical of its grade and no limit.
_GRADE_SLACK = 2.0
_LEAST_NOISE = (1e-15, 1e-13)  # rad/s and m/s^2: a deviation below this is only rounding
_DOUBT_SIGMAS = 2  # of a mean rate, so that noise alone seldom passes for bias
_GRAVITY_SPREAD_MPS2 = 0.04  # latitude moves gravity by up to 0.03, and 3 km of height by 0.01


@dataclass(frozen=True)
class Analysis:
    duration_s: float
    rate_hz: float
    gyro_curve: Deviation
    accel_curve: Deviation
    gyro: Fit
    accel: Fit
    vertical_only: bool  # the base tilted, so only the vertical direction was fitted
    measured: SensorModel  # its biases are the least that explain the means; no scale errors
    parameters: dict[str, Any]  # the user's, with the figures to use
    latitude_deg: float
    latitude_known: bool
    warnings: list[str]

    @property
    def config(self) -> Config:
        return Config.from_parameters(self.parameters)


def analyse(rest: Rest, given: Mapping[str, Any], latitude_deg: float | None) -> Analysis:
    """`given` are the user's parameters. Their grade and switch-on biases are kept."""
    curves = [allan_deviation(samples, rest.rate_hz) for samples in (rest.gyro, rest.accel)]
    for name, curve, least in zip(("gyros", "accelerometers"), curves, _LEAST_NOISE):
        if curve.axes.max(axis=1).min() < least:
            raise InsError(f"The {name} show no noise: they are ideal, stuck, or zeroed at rest.")
    tilting = find_tilting(rest)
    gyro, accel = _fit_vertical(rest, tilting) if tilting else fit_curves(curves, rest.duration_s)
    mean_gyro = rest.gyro.mean(axis=0) - (tilting.mean_rate if tilting else 0.0)
    measured = _measured(rest, mean_gyro, gyro, accel, latitude_deg)
    parameters = _with_figures(given, measured, gyro, accel)
    try:
        config = Config.from_parameters(parameters)
    except InsError as error:
        raise InsError(f"The figures are beyond any IMU at rest: {error}") from None
    where_deg = _ASSUMED_LATITUDE_DEG if latitude_deg is None else latitude_deg
    wait_s = north.time_to_north_s(config.sensor, where_deg, config.alignment.max_heading_sigma)
    if wait_s is not None and config.alignment.duration is None:
        # Never below the grade's: a vehicle's sway, which the estimate leaves out, takes time too.
        parameters["alignment.duration"] = max(wait_s, config.alignment_duration_s)
    return Analysis(
        rest.duration_s,
        rest.rate_hz,
        curves[0],
        curves[1],
        gyro,
        accel,
        tilting is not None,
        measured,
        parameters,
        where_deg,
        latitude_deg is not None,
        rest.warnings,
    )


def _fit_vertical(rest: Rest, tilting: Tilting) -> list[Fit]:
    """The base also turns and heaves a little, so nothing found here is settled."""
    up = tilting.up[:, None]
    curves = [allan_deviation(samples @ up, rest.rate_hz) for samples in (rest.gyro, rest.accel)]
    gyro, accel = fit_curves(curves, rest.duration_s)
    if tilting.gyro_white_limit < gyro.white:  # then the vertical gyro saw mostly true turning
        gyro = dataclasses.replace(gyro, white=tilting.gyro_white_limit, wander=0.0)
    return [
        dataclasses.replace(
            fit, white_is_hidden=True, wander_is="rough" if fit.wander else "hidden"
        )
        for fit in (gyro, accel)
    ]


def _measured(
    rest: Rest, mean_gyro: Array, gyro: Fit, accel: Fit, latitude_deg: float | None
) -> SensorModel:
    mean_accel = rest.accel.mean(axis=0)
    # What noise and rocking can leave in a mean is no evidence of bias.
    doubt = math.hypot(gyro.white / math.sqrt(rest.duration_s), gyro.bounded / rest.duration_s)
    rate_miss = north.gyro_bias_seen(mean_gyro, mean_accel, latitude_deg)
    gyro_bias = max(rate_miss - _DOUBT_SIGMAS * doubt, 0.0)
    force_miss = abs(float(np.linalg.norm(mean_accel)) - STANDARD_GRAVITY)
    accel_bias = max(force_miss - _GRAVITY_SPREAD_MPS2, 0.0)
    return SensorModel(
        gyro_noise=math.degrees(gyro.white) * 60,
        accel_noise=accel.white * 60,
        gyro_bias=gyro_bias / math.sqrt(3) / DEG_PER_H,
        accel_bias=accel_bias / math.sqrt(3) / MILLI_G,
        gyro_bias_instability=gyro.wander / DEG_PER_H,
        accel_bias_instability=accel.wander / MILLI_G,
        bias_correlation_time=gyro.correlation_time_s,
        gyro_scale_error=0.0,
        accel_scale_error=0.0,
    )


def _grade(measured: SensorModel) -> str:
    names = "gyro_noise", "gyro_bias", "gyro_bias_instability"
    fitting = (
        grade
        for grade, preset in reversed(GRADES.items())
        if all(getattr(measured, name) <= _GRADE_SLACK * getattr(preset, name) for name in names)
    )
    return next(fitting, "consumer")


def _with_figures(
    given: Mapping[str, Any], measured: SensorModel, gyro: Fit, accel: Fit
) -> dict[str, Any]:
    """A figure that the recording does not settle errs towards what was stated for the IMU."""
    parameters = {"imu.grade": _grade(measured), **given}
    stated, figures = Config.from_parameters(parameters).sensor, {}
    for name, fit in ("gyro", gyro), ("accel", accel):
        noise, bias, wander = f"{name}_noise", f"{name}_bias", f"{name}_bias_instability"
        figures[noise] = getattr(measured, noise)
        figures[bias] = max(getattr(stated, bias), getattr(measured, bias))
        at_least = 0.0 if fit.wander_is == "measured" else getattr(stated, wander)
        figures[wander] = max(at_least, getattr(measured, wander))
    timed = measured if "measured" in (gyro.wander_is, accel.wander_is) else stated
    figures["bias_correlation_time"] = timed.bias_correlation_time
    return parameters | {f"imu.{name}": float(f"{value:.3g}") for name, value in figures.items()}
