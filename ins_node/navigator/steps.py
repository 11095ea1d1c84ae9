"""Which epochs a smoother keeps. Its cost is in their number, and most of them are uneventful."""

from __future__ import annotations

from ins_node._compiled import kernel
from ins_node._records import Records
from ins_node.aids.contract import Event
from ins_node.aids.control_status import EPOCH_NS, POSITION, ControlStatus
from ins_node.fusion.hooks import ROLES
from ins_node.hypotheses.bank import Bank

_MOST_EPOCHS = 3  # in a step: its updates are taken as made at its end, which blurs longer ones
_EVENTFUL = -1
AHEAD_NS = 2 * EPOCH_NS  # events must be known this far beyond the samples


@kernel
def _modes(control: ControlStatus) -> int:
    """One number, which changes with any of them."""
    packed = control["relocations"]
    for mode in (control["position"], control["heading"], control["motion"]):
        packed = 16 * packed + mode
    return int(packed)


@kernel
def ends_step(
    bank: Bank, control: ControlStatus, events: Records[Event], due: int, interval_ns: int
) -> bool:
    """At an epoch, whose sample came `interval_ns` after the last. `due` is the next event.

    A measured position has an epoch kept on either side, so that its jump can be told from travel.
    """
    now_ns, modes = bank["stamp_ns"], _modes(control) if bank["count"] == 1 else _EVENTFUL
    ends = modes == _EVENTFUL or modes != bank["step_modes"]
    ends = ends or now_ns // EPOCH_NS - bank["step_ns"] // EPOCH_NS >= _MOST_EPOCHS
    until_ns = now_ns + min(EPOCH_NS + interval_ns, AHEAD_NS)
    while due > 0 and events[due - 1]["stamp_ns"] > bank["step_ns"]:
        due -= 1
    while not ends and due < len(events) and events[due]["stamp_ns"] < until_ns:
        ends, due = ROLES[events[due]["source"]] == POSITION, due + 1
    if ends:
        bank["step_ns"], bank["step_modes"] = now_ns, modes
    return bool(ends)
