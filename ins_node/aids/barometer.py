"""Barometric height. The weather is unknown, so it gives changes of height, not height."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from ins_node._compiled import kernel
from ins_node.aids import drivers, error_states, sensor_model
from ins_node.aids.contract import AidState, Event, Input, Module, Reading, Setup, Source, Table
from ins_node.aids.control_status import HEIGHT, RESET, SENSOR, ControlStatus
from ins_node.aids.error_states import Lasting
from ins_node.config.schema import flag, number
from ins_node.filter import rows
from ins_node.filter.estimator import Estimator
from ins_node.geometry import wgs84
from ins_node.geometry.vector import AXES
from ins_node.inertial import mechanization
from ins_node.intake import messages
from ins_node.intake.measurements import Aid

_WEATHER_M2_PER_S = 0.01  # about 0.7 hPa in an hour
_STRETCH = 0.05  # of every climb, in air that is 15 K warmer or colder than the standard's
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
    first_m: float
    climbed_from_m: float


def _screen(pressure: Pressure, setup: Setup[Parameters]) -> Reading | None:
    if not 5e3 < pressure.pressure_pa < 120e3:  # from 20 km up to below the Dead Sea
        return None
    # The standard atmosphere, which cools up to 11 km and is isothermal above
    height_m = 44330.8 * (1.0 - (max(pressure.pressure_pa, 22632.0) / 101325.0) ** 0.190263)
    height_m += 6341.6 * max(math.log(22632.0 / pressure.pressure_pa), 0.0)
    return Reading((height_m,), (setup.parameters.height_sigma,))


def _fill(message: Any, pressure: Pressure) -> None:
    message.fluid_pressure = float(pressure.pressure_pa)


@kernel
def _observe(estimator: Estimator, control: ControlStatus, state: State, pressure: Event) -> None:
    """docs/theory.md, "Height"."""
    height_m = wgs84.vertical(mechanization.get_ecef(estimator["strapdown"])[0])[1]
    if control["statuses"][pressure["source"]]["outcome"] == RESET:
        state["climbed_from_m"] = state["first_m"] = height_m
    climb_m = abs(height_m - state["climbed_from_m"])
    if climb_m > _CLIMB_M:  # its variance grows as that of a scale error would
        variance = 2.0 * _STRETCH**2 * climb_m * max(abs(height_m - state["first_m"]), climb_m)
        rows.add_process_noise(estimator, state["at"], AXES[0], variance)
        state["climbed_from_m"] = height_m
    sensor_model.height_row(estimator, state["places"], pressure, 0.0)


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
            lasting=Lasting(0.0, (_GUST_S,), smoothed=True),
        )
    ],
    parameters=Parameters,
    error_states=[error_states.offset(_WEATHER_M2_PER_S)],
)
