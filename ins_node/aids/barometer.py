"""Barometric height. The weather is unknown, so it gives changes of height, not height."""

from __future__ import annotations

import numpy as np

from ins_node._compiled import kernel, record_type
from ins_node._types import Record
from ins_node.aids import common
from ins_node.aids.common import BAROMETER, Event
from ins_node.geometry import wgs84
from ins_node.geometry.vector import store
from ins_node.inertial import mechanization, update
from ins_node.inertial.error_model import BARO_OFFSET, POSITION, STATES
from ins_node.measurements import Pressure

SPACING_NS = 200_000_000
WEATHER_M2_PER_S = 0.01  # about 0.7 hPa in an hour
_CLIMB_M2_PER_M = 0.05  # air warmer or colder than the standard's stretches every climb
_GATE, _PATIENCE_S = 5.0, 10.0

STATE = record_type(last_height_m=float)


def pressure_event(pressure: Pressure, sigma_m: float) -> Event | None:
    if not 5e3 < pressure.pressure_pa < 120e3:
        return None
    height_m = 44330.8 * (1.0 - (pressure.pressure_pa / 101325.0) ** 0.190263)  # ISA
    return common.event(BAROMETER, (height_m, 0.0, 0.0), (sigma_m, 0.0, 0.0))


@kernel
def fuse(estimator: Record, context: Record, state: Record, pressure: Record) -> None:
    if estimator["strapdown"]["hold_altitude"]:
        return
    report = context["reports"][BAROMETER]
    update.begin(estimator)
    up_e, height_m = wgs84.vertical(mechanization.get_ecef(estimator["strapdown"])[0])
    miss_m = height_m + float(estimator["estimate"][BARO_OFFSET] - pressure["value"][0])
    jacobian = update.set_row(estimator, 0, miss_m, float(pressure["sigma"][0]))
    store(jacobian, up_e, POSITION)
    jacobian[BARO_OFFSET] = 1.0
    # A fix that has just moved the solution has moved the height too.
    moved = context["reports"][common.FIX]["outcome"] == common.RESET
    if report["outcome"] == 0 or moved or common.locked_out(estimator, report, _PATIENCE_S):
        common.note(estimator, report, common.RESET, 0.0)
        gain = np.zeros((3, STATES))
        gain[0, BARO_OFFSET] = 1.0
        update.apply(estimator, gain)
        state["last_height_m"] = height_m
        return
    climb_m = abs(height_m - state["last_height_m"])
    if climb_m > 5.0:
        estimator["covariance"][BARO_OFFSET, BARO_OFFSET] += _CLIMB_M2_PER_M * climb_m
        state["last_height_m"] = height_m
    common.try_fuse(estimator, report, _GATE, False)
