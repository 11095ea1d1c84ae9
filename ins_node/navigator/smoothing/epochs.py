"""What is kept of a hypothesis at each epoch: enough to write the solutions that follow it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, TypedDict, get_type_hints

from ins_node._compiled import entry
from ins_node._records import Floats3, Floats4, Records, dtype_of
from ins_node._types import Array
from ins_node.aids.contract import Inflation
from ins_node.aids.control_status import ControlStatus
from ins_node.fusion.hypothesis import HYPOTHESIS, LENGTHS, Hypothesis
from ins_node.geometry.vector import store, store_quat
from ins_node.hypotheses.bank import Bank
from ins_node.inertial import mechanization
from ins_node.inertial.states import CORE, MOVING
from ins_node.navigator.output import uncertainty

if TYPE_CHECKING:
    Conclusions = dict[str, Any]
else:  # the control status without the statuses, which come last and are most of its size
    _FIELDS = list(get_type_hints(ControlStatus, include_extras=True).items())
    _BEFORE = dict(_FIELDS[: list(dict(_FIELDS)).index("statuses")])
    Conclusions = TypedDict("Conclusions", _BEFORE)


class Epoch(TypedDict):
    control: Conclusions  # first, as in a hypothesis, so that it can be copied as words
    stamp_ns: int
    parent: int  # the place in the spool of the epoch before
    position_e: Floats3  # of the IMU
    velocity_e: Floats3
    q_ep: Floats4
    estimate: Annotated[Array, CORE]
    earth_rate: float
    # What the covariance does not hold: see `uncertainty`
    more: Inflation
    spread_rad: float
    apart_mps: float
    # Once smoothed
    covariance: Annotated[Array, MOVING, MOVING]
    variance: Annotated[Array, CORE]


EPOCH = dtype_of(Epoch, **LENGTHS)
CONTROL_WORDS = EPOCH["control"].itemsize // 8
assert HYPOTHESIS.names and HYPOTHESIS.names[0] == "control"


def as_words(records: Array) -> Array:
    return records.view("int64").reshape(len(records), -1)


@entry
def describe(
    epochs: Records[Epoch],
    banks: Records[Bank],
    snapshots: Records[Records[Hypothesis]],
    slots: Array,
    places: Array,
) -> None:
    """Fill each epoch from the hypothesis at one place in one snapshot."""
    for k in range(len(epochs)):
        epoch, bank, hypotheses = epochs[k], banks[slots[k]], snapshots[slots[k]]
        estimator = hypotheses[places[k]]["estimator"]
        r_e, v_e, q_ep = mechanization.get_ecef(estimator["strapdown"])
        store(epoch["position_e"], r_e)
        store(epoch["velocity_e"], v_e)
        store_quat(epoch["q_ep"], q_ep)
        for i in range(MOVING, CORE):
            epoch["estimate"][i] = estimator["estimate"][i]
        epoch["stamp_ns"], epoch["parent"] = bank["stamp_ns"], estimator["record"]["parent"]
        epoch["earth_rate"] = estimator["strapdown"]["earth_rate"]
        epoch["apart_mps"] = uncertainty.gather(epoch["more"], bank, hypotheses)
        epoch["spread_rad"] = bank["spread_rad"]
