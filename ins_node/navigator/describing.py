"""Puts the parts of a navigator together as its `Status`."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from ins_node._records import new_records
from ins_node._types import Array
from ins_node.aids import registry
from ins_node.aids.control_status import MODES, SourceStatus, awaits_place
from ins_node.fusion.hypothesis import LENGTHS, SOURCES
from ins_node.inertial.mechanization import POLE_MESSAGE
from ins_node.intake.imu import ImuIntake
from ins_node.navigator import health
from ins_node.navigator.aid_queue import AidQueue
from ins_node.navigator.bounds import ANY_HEADING_DEG, bounds
from ins_node.navigator.engine import Engine
from ins_node.navigator.startup.stage import Startup
from ins_node.navigator.status import AidReport, Status, aid_report


def aid_reports(
    stage: Startup | Engine | None, aids: AidQueue, earlier: Array
) -> dict[str, AidReport]:
    """`earlier` are the counts of the engines before this one."""
    if isinstance(stage, Engine):
        statuses = stage.leader["control"]["statuses"]
    else:
        statuses = new_records(SourceStatus, SOURCES, **LENGTHS)
    counts = earlier + np.asarray(statuses)["counts"]
    counted = counts.any(axis=1).tolist()
    return {
        source.name: aid_report(statuses[i], source.rows, counts[i], aids.tally(i))
        for i, source, _ in registry.entries()
        if aids.received[i] or counted[i]
    }


def describe(
    stage: Startup | Engine | None,
    intake: ImuIntake,
    *,
    samples_used: int,
    mounting_source: str,
    aids: dict[str, AidReport],
    estimates: dict[str, tuple[float, float]],
    faults: Mapping[str, str],
    advice: str,
) -> Status:
    """A stage of None has stopped at a pole."""
    fault, state, progress = intake.fault, "navigating", 1.0
    latest, within, awaits = None, (math.inf, ANY_HEADING_DEG), False
    if isinstance(stage, Engine):
        latest, awaits = stage.latest, awaits_place(stage.leader["control"])
        within = bounds(latest, stage.hypotheses)
    elif isinstance(stage, Startup):
        state, progress = "aligning" if stage.begun else "waiting", stage.aligner.progress
        fault = fault or stage.aligner.fault
        if math.isfinite(stage.sigma_deg):
            advice = f"The heading is good to {min(stage.sigma_deg, 180.0):.2g} deg so far."
    else:
        fault, progress = POLE_MESSAGE, 0.0
    heading_source = registry.heading_sources()[0 if latest is None else latest["heading_source"]]
    placed = latest is not None and bool(latest["position_known"])
    verdict = health.now(state, fault, progress, faults, placed, heading_source, awaits)
    return Status(
        state="refused" if fault else state,
        fault=fault,
        alignment_progress=progress,
        heading_source=heading_source,
        position_known=placed,
        at_rest=latest is not None and bool(latest["at_rest"]),
        input_rate_hz=intake.timing.rate_hz,
        mounting_source=mounting_source,
        samples_read=intake.read,
        samples_used=samples_used,
        samples_dropped=intake.read - samples_used - intake.timing.waiting,
        aids=aids,
        estimates=estimates,
        level=verdict.level,
        message=f"{verdict.message} {advice}".rstrip(),
        faults=dict(faults),
        advice=advice,
        position_mode="unknown" if latest is None else MODES[latest["position_mode"]],
        heading_mode="arbitrary" if latest is None else MODES[latest["heading_mode"]],
        position_bound_m=within[0],
        heading_bound_deg=within[1],
    )
