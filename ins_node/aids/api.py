"""All that an aid needs. Public: docs/adding-an-aid.md says how to use each name."""

from __future__ import annotations

from ins_node._compiled import kernel
from ins_node._types import Array
from ins_node.aids.contract import (
    AidState,
    Event,
    Finding,
    Input,
    Module,
    Reading,
    Setup,
    Source,
    Table,
)
from ins_node.aids.control_status import OTHER, SENSOR, ControlStatus
from ins_node.aids.error_states import ErrorState
from ins_node.aids.map_model import (
    add_process_noise,
    estimate,
    innovation,
    sensor_in_map,
    set_derivative,
    set_row,
    variance,
    weigh,
)
from ins_node.config.schema import flag, number, text, vector
from ins_node.filter.estimator import Estimator
from ins_node.filter.rows import add_allowance
from ins_node.intake.measurements import Aid
from ins_node.intake.messages import stamp_ns

__all__ = [
    "OTHER",
    "SENSOR",
    "Aid",
    "AidState",
    "Array",
    "ControlStatus",
    "ErrorState",
    "Estimator",
    "Event",
    "Finding",
    "Input",
    "Module",
    "Reading",
    "Setup",
    "Source",
    "Table",
    "add_allowance",
    "add_process_noise",
    "estimate",
    "flag",
    "innovation",
    "kernel",
    "number",
    "sensor_in_map",
    "set_derivative",
    "set_row",
    "stamp_ns",
    "text",
    "variance",
    "vector",
    "weigh",
]
