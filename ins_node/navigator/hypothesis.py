"""One complete navigation state, and the order in which the aids act on it."""

from __future__ import annotations

import math

from ins_node._compiled import kernel, record_type
from ins_node._types import Record
from ins_node.aids import (
    barometer,
    common,
    gnss,
    gravity,
    initial_pose,
    magnetometer,
    standstill,
    wheels,
)
from ins_node.config.parameters import Config
from ins_node.inertial.error_model import BARO_OFFSET, GNSS_DELAY, MOUNT_YAW
from ins_node.inertial.estimator import ESTIMATOR

PRIOR_SIGMAS = {**wheels.PRIOR_SIGMAS, GNSS_DELAY: gnss.DELAY_SIGMA_S}
HYPOTHESIS = record_type(
    estimator=ESTIMATOR,
    context=common.CONTEXT,
    gnss=gnss.STATE,
    wheels=wheels.STATE,
    standstill=standstill.STATE,
    gravity=gravity.STATE,
    magnetometer=magnetometer.STATE,
    barometer=barometer.STATE,
)


def configure_aids(hypothesis: Record, config: Config) -> None:
    """Call it once the estimator has its initial state."""
    estimator = hypothesis["estimator"]
    for name in ("stamp_ns", "accepted_ns"):
        hypothesis["context"]["reports"][name] = common.NEVER_NS
    for state, sigma in PRIOR_SIGMAS.items():
        estimator["covariance"][state, state] = sigma**2
    estimator["noise"][BARO_OFFSET] = barometer.WEATHER_M2_PER_S
    estimator["noise"][MOUNT_YAW] = wheels.MOUNT_WANDER_RAD2_PER_S
    handheld = config.vehicle == "handheld"
    hypothesis["gnss"]["lock_out_ns"] = common.NEVER_NS
    hypothesis["gnss"]["correlation_time_s"] = config.gnss.correlation_time
    hypothesis["wheels"]["wheeled"] = config.vehicle == "wheeled"
    hypothesis["wheels"]["slip_sigma_mps"] = config.wheel.slip_sigma
    hypothesis["wheels"]["speed_sigma_mps"] = config.wheel.speed_sigma
    hypothesis["standstill"]["enabled"] = config.standstill.enabled
    hypothesis["standstill"]["never_cruises"] = handheld
    hypothesis["gravity"]["handheld"] = handheld
    hypothesis["context"]["position_limit_m"] = config.position_limits_m
    hypothesis["magnetometer"]["declination_rad"] = math.radians(config.magnetometer.declination)
    hypothesis["magnetometer"]["sigma_rad"] = math.radians(config.magnetometer.heading_sigma)


@kernel
def measure(hypothesis: Record, event: Record) -> None:
    estimator, context, aid = hypothesis["estimator"], hypothesis["context"], event["aid"]
    if aid == common.FIX:
        gnss.fuse_fix(estimator, context, hypothesis["gnss"], event)
    elif aid == common.GNSS_VELOCITY:
        gnss.fuse_velocity(estimator, context, hypothesis["gnss"], event)
    elif aid == common.WHEEL:
        wheels.fuse_speed(estimator, context, hypothesis["wheels"], event)
    elif aid == common.MAGNETOMETER:
        magnetometer.fuse(estimator, context, hypothesis["magnetometer"], event)
    elif aid == common.BAROMETER:
        barometer.fuse(estimator, context, hypothesis["barometer"], event)
    elif aid == common.POSE:
        initial_pose.apply(estimator, context, event)


@kernel
def tick(hypothesis: Record) -> None:
    """Once an epoch."""
    estimator, context = hypothesis["estimator"], hypothesis["context"]
    standstill.tick(estimator, context, hypothesis["standstill"])
    wheels.tick(estimator, context, hypothesis["wheels"])
    gravity.tick(estimator, context, hypothesis["gravity"])
    gnss.tick(estimator, context, hypothesis["gnss"])
