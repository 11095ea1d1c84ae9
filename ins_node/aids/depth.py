"""Depth under water. Where the surface lies is not known, so it gives changes of height."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ins_node._compiled import kernel
from ins_node.aids import columns, error_states, placement, sensor_model
from ins_node.aids.contract import (
    AidState,
    Event,
    Finding,
    Input,
    Module,
    OtherType,
    Reading,
    Setup,
    Source,
    Table,
)
from ins_node.aids.control_status import HEIGHT, SENSOR, ControlStatus
from ins_node.aids.error_states import Lasting
from ins_node.config.schema import number
from ins_node.filter.estimator import Estimator
from ins_node.geometry import wgs84
from ins_node.intake import messages
from ins_node.intake.measurements import Aid

_SURFACE_M2_PER_S = 1e-5  # the air's pressure moves it by 0.2 m in an hour
_DENSITY_SHARE = 0.003  # salt, cold and latitude change the weight of water by this much
_AIR_PA = 101325.0
_DEEPEST_M, _USELESS_SIGMA_M = 12e3, 99.0


@dataclass(frozen=True)
class Depth(Aid):
    """Of `frame_id`, positive down. With `pressure_pa`, that and its sigma count instead."""

    depth_m: float = math.nan
    sigma_m: float | None = None
    frame_id: str = ""
    pressure_pa: float | None = None
    sigma_pa: float | None = None


@dataclass(frozen=True)
class Parameters(placement.Placed):
    density: float = number(1025.0, 500, 2000, "kg/m^3", "Of the water: 1000 where it is fresh.")
    default_sigma: float = number(0.05, 1e-4, 50, "m", "For depths with no covariance.")
    least_sigma: float = number(0.005, 1e-4, 50, "m", "No depth counts as better than this.")
    delay: float = number(0.0, -1e10, 1e10, "s", "How late depths are stamped.")


class State(AidState):
    first_m: float  # its first reading


def _of_pose(message: Any) -> Depth:
    """Its frame_id is the world's, and z points up."""
    z_m, variance = float(message.pose.pose.position.z), message.pose.covariance[14]
    return Depth(messages.stamp_ns(message.header), -z_m, messages.sigma(variance))


def _of_pressure(message: Any) -> Depth:
    return Depth(
        messages.stamp_ns(message.header),
        frame_id=messages.frame_name(message.header.frame_id),
        pressure_pa=float(message.fluid_pressure),
        sigma_pa=messages.sigma(message.variance),
    )


def _metres(depth: Depth, density_kg_per_m3: float) -> tuple[float, float | None]:
    if depth.pressure_pa is None:
        return depth.depth_m, depth.sigma_m
    pa_per_m = density_kg_per_m3 * wgs84.STANDARD_GRAVITY
    return (depth.pressure_pa - _AIR_PA) / pa_per_m, depth.sigma_pa and depth.sigma_pa / pa_per_m


def _fill(message: Any, depth: Depth) -> None:
    depth_m, sigma_m = _metres(depth, Parameters.density)
    messages.set_level_pose(message.pose.pose, 0.0, 0.0, 0.0)
    message.pose.pose.position.z, message.pose.covariance[14] = -depth_m, (sigma_m or 0.0) ** 2


def _screen(depth: Depth, setup: Setup[Parameters]) -> Reading | None:
    own = setup.parameters
    depth_m, stated_m = _metres(depth, own.density)
    sigma_m = max(stated_m or own.default_sigma, own.least_sigma)
    if not (abs(depth_m) < _DEEPEST_M and sigma_m < _USELESS_SIGMA_M):
        return None
    lever_b = placement.sensor_in_body(setup, depth.frame_id).translation
    return Reading((-depth_m,), (sigma_m,), lever_b, sigma_m)


def _findings(estimator: Estimator, state: State, setup: Setup[Parameters]) -> Iterator[Finding]:
    yield from placement.findings("depth", setup)


@kernel
def _observe(estimator: Estimator, control: ControlStatus, state: State, depth: Event) -> None:
    """docs/theory.md, "Height"."""
    state["first_m"] = state["first_m"] or depth["value"][0]
    sensor_model.height_row(estimator, state["places"], depth, state["first_m"])


_INPUT: Input[Depth, Parameters] = Input(
    "depth",
    Depth,
    "depth",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    from_message=_of_pose,
    fill_message=_fill,
    other_types=[OtherType("sensor_msgs/msg/FluidPressure", _of_pressure)],
    by_name=True,
    screen=_screen,
    useless="NaN, beyond 12 km, or with a variance that marks z as unknown",
    wanted=lambda setup: setup.parameters.enabled and setup.aiding,
    spacing_ns=80_000_000,  # closer readings share their waves
    table=Table(
        "depth",
        "depths",
        {"depth": []},
        {"sigma_depth": ["depth_sigma"]},
        dict.fromkeys(["depth", "sigma_depth"], columns.METRES),
        lambda stamp_ns, row: Depth(stamp_ns, row["depth"], columns.sigma(row, "sigma_depth")),
    ),
    delay_s=lambda setup: setup.parameters.delay,
    delay_parameter="depth.delay",
)
_SOURCE = Source(
    "depth",
    SENSOR,
    HEIGHT,
    observe=_observe,
    rows=1,
    gate=5.0,
    label="a depth gauge",
    input=_INPUT,
    lasting=Lasting(0.0, (10.0,)),
    noise_parameter="depth.least_sigma",
    advice="A pose's z must point up, a pressure be in pascals, and a table's depth point down.",
)
MODULE = Module(
    "depth",
    State,
    [_SOURCE],
    parameters=Parameters,
    error_states=[
        error_states.offset(_SURFACE_M2_PER_S),
        error_states.scale("depth", _DENSITY_SHARE, (2,))._replace(
            name="", parameter="", rare_sigma=0.0
        ),
    ],
    findings=_findings,
    most=2,
)
