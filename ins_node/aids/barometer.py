"""Barometric height. The weather is unknown, so it gives changes of height, not height."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ins_node._compiled import kernel
from ins_node.aids import drivers
from ins_node.aids.contract import (
    AidState,
    ErrorState,
    Event,
    Input,
    Module,
    Reading,
    Setup,
    Source,
    Table,
)
from ins_node.aids.control_status import (
    HEIGHT,
    RESET,
    SENSOR,
    ControlStatus,
)
from ins_node.config.schema import flag, number
from ins_node.filter import rows
from ins_node.filter.estimator import (
    Estimator,
    seconds_since,
)
from ins_node.geometry import wgs84
from ins_node.geometry.vector import (
    store,
)
from ins_node.inertial import mechanization, states
from ins_node.intake import messages
from ins_node.intake.measurements import Aid

_WEATHER_M2_PER_S = 0.01  # about 0.7 hPa in an hour
_CLIMB_M2_PER_M = 0.05  # air warmer or colder than the standard's stretches every climb
_CLIMB_M = 5.0  # a smaller change of height may be only noise
_GUST_S = 2.0  # how long the errors of moving air last
_PASCALS = {"pa": 1.0, "hpa": 100.0, "mbar": 100.0, "kpa": 1e3, "bar": 1e5, "inhg": 3386.389}


@dataclass(frozen=True)
class Pressure(Aid):
    """Static air pressure."""

    pressure_pa: float


@dataclass(frozen=True)
class Parameters:
    enabled: bool = flag(True, "Use pressure for changes of height.")
    height_sigma: float = number(0.5, 0.01, 100, "m", "Noise of a barometric height.")
    driver: str = drivers.parameter("pressure")


class State(AidState):
    height_m: float  # at the latest measurement
    climbed_from_m: float


def _screen(pressure: Pressure, setup: Setup[Parameters]) -> Reading | None:
    if not 5e3 < pressure.pressure_pa < 120e3:  # from 20 km up to below the Dead Sea
        return None
    height_m = 44330.8 * (1.0 - (pressure.pressure_pa / 101325.0) ** 0.190263)  # ISA
    return Reading((height_m,), (setup.parameters.height_sigma,))


def _fill(message: Any, pressure: Pressure) -> None:
    message.fluid_pressure = float(pressure.pressure_pa)


@kernel
def _observe(estimator: Estimator, control: ControlStatus, state: State, pressure: Event) -> None:
    offset = state["at"]
    up_e, height_m = wgs84.vertical(mechanization.get_ecef(estimator["strapdown"])[0])
    residual_m = height_m + float(estimator["estimate"][offset] - pressure["value"][0])
    jacobian = rows.set_row(estimator, 0, residual_m, float(pressure["sigma"][0]))
    store(jacobian, up_e, states.POSITION)
    jacobian[offset] = 1.0
    status = control["statuses"][pressure["source"]]
    spacing_s = max(seconds_since(estimator, status["stamp_ns"]), 0.1)
    estimator["rows"]["r_inflation"][0] = max(1.0, _GUST_S / spacing_s)
    if status["outcome"] == RESET:
        state["climbed_from_m"] = state["height_m"]
    state["height_m"], climb_m = height_m, abs(height_m - state["climbed_from_m"])
    if climb_m > _CLIMB_M:
        estimator["covariance"][offset, offset] += _CLIMB_M2_PER_M * climb_m
        state["climbed_from_m"] = height_m


_INPUT: Input[Pressure, Parameters] = Input(
    "pressure",
    Pressure,
    "pressure",
    "sensor_msgs/msg/FluidPressure",
    from_message=lambda m: Pressure(messages.stamp_ns(m.header), float(m.fluid_pressure)),
    fill_message=_fill,
    screen=_screen,
    useless="NaN, or not in pascals",
    wanted=lambda setup: setup.parameters.enabled and setup.aiding,
    spacing_ns=200_000_000,  # closer readings share their gusts
    table=Table(
        "pressure",
        "air pressure",
        {"pressure": ["fluid_pressure", "air_pressure", "static_pressure"]},
        {},
        {"pressure": _PASCALS},
        lambda stamp_ns, row: Pressure(stamp_ns, row["pressure"]),
    ),
)
MODULE = Module(
    "barometer",
    State,
    [
        Source(
            "barometer",
            SENSOR,
            HEIGHT,
            observe=_observe,
            rows=1,
            gate=5.0,
            label="a barometer",
            noise_parameter="barometer.height_sigma",
            advice="Shield the barometer from wind and fans.",
            input=_INPUT,
        )
    ],
    parameters=Parameters,
    error_states=[ErrorState("", 0.0, _WEATHER_M2_PER_S)],  # the offset, set by the first reading
)
