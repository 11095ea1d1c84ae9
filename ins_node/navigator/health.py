"""The one verdict, which diagnostics, the log, summary.json and the report all repeat."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from ins_node.navigator.findings import GRAVE_CAUSES

OK, WARN, ERROR = "ok", "warn", "error"
# The endings of the causes that, while they recur, make the solution doubtful
SERIOUS = (
    *(
        "_clock",
        "_late",
        "_unit",
        "_saturated",
        "_frozen",
        "imu_silent",
        "_out_of_range",
        "_zero",
        "no_weight",
    ),
    *(
        "_distrusted",
        "_vertical",
        "_axes",
        "_askew",
        "_clock_offset",
        "_alternating",
        "_increments",
        *GRAVE_CAUSES,
    ),
)
_AWAITS_PLACE = "Navigating in odom, and waiting for a first position in map."


class Verdict(NamedTuple):
    level: str
    message: str


def of_faults(faults: Mapping[str, str]) -> Verdict | None:
    """The gravest of some messages, which are given by cause."""
    for level, causes in ((ERROR, GRAVE_CAUSES), (WARN, SERIOUS)):
        for cause, message in faults.items():
            if cause.endswith(causes):
                return Verdict(level, message)
    return None


def at_the_end(last: Verdict, state: str, heading_source: str) -> Verdict:
    """Of a recording that is over, given what `now` last said."""
    if last.level == OK and heading_source == "none":
        return Verdict(OK, "Finished, with an arbitrary heading.")
    if last.level == OK:
        return Verdict(OK, f"Finished. The heading's source is {heading_source}.")
    if last.message == _AWAITS_PLACE:
        return Verdict(WARN, "Finished in odom, and no position in map ever came.")
    if last.level == WARN and state != "navigating":
        return Verdict(WARN, "The recording ended during a repeated alignment.")
    return last


def now(
    state: str,
    refusal: str | None,
    progress: float,
    faults: Mapping[str, str],
    position_known: bool,
    heading_source: str,
    awaits_place: bool = False,
) -> Verdict:
    if refusal:
        return Verdict(ERROR, refusal)
    if verdict := of_faults(faults):
        return verdict
    if state == "waiting":
        return Verdict(WARN, "Waiting for IMU data.")
    if state == "aligning":
        return Verdict(WARN, f"Aligning, {progress:.0%}. Keep still.")
    if not position_known and awaits_place:
        return Verdict(WARN, _AWAITS_PLACE)
    if not position_known:
        return Verdict(WARN, "The position is lost (aiding.position_limit), but the tilt holds.")
    if heading_source == "none":
        return Verdict(OK, "Navigating, with an arbitrary heading.")
    return Verdict(OK, f"Navigating. The heading's source is {heading_source}.")
