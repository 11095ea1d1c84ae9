"""summary.json: how a replay aligned, what it used, and what was wrong with the input."""

from __future__ import annotations

import dataclasses
from typing import Any

from ins_node import __version__
from ins_node._types import Array
from ins_node.formats.recording.reader import Recording
from ins_node.navigator import health
from ins_node.navigator.core import Navigator
from ins_node.navigator.status import AlignmentResult

FORMAT_VERSION = 1
_MANY_REJECTED = 0.02  # a share that no gate reaches by chance


def _alignment(result: AlignmentResult) -> dict[str, Any]:
    return {
        "time": result.stamp_ns / 1e9,
        "roll": result.roll,
        "pitch": result.pitch,
        "heading": result.heading,
        "heading_sigma": result.heading_sigma,
        "heading_source": result.heading_source,
        "heading_time": result.heading_stamp_ns / 1e9,
        "method": result.method,
        "duration": result.duration_s,
    }


def summarize(navigator: Navigator, recording: Recording, last: Array) -> dict[str, Any]:
    """`last` is the final solution."""
    status = navigator.status
    warnings = [*recording.warnings, *(notice.message for notice in navigator.notices.values())]
    for name, aid in status.aids.items():
        tried = aid.used + aid.rejected + aid.resets
        said = any(
            cause.startswith(name)
            for cause in navigator.notices
            if cause.endswith(("_distrusted", "_axes"))
        )
        if aid.received and not said and aid.rejected > _MANY_REJECTED * tried:
            warnings.append(f"Of {tried} measurements of {name}, {aid.rejected} were rejected.")
        elif aid.received > aid.ignored and not tried and navigator.config.aiding.enabled:
            warnings.append(f"No measurement of {name} could be used while navigating.")
    if status.state != "navigating":
        warnings.append("The recording ended during a repeated alignment.")
    gravest = health.of_faults({cause: each.message for cause, each in navigator.notices.items()})
    last_said = health.Verdict(status.level, status.message)
    level, message = gravest or health.at_the_end(last_said, status.state, status.heading_source)
    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "inputs": [str(path) for path in recording.paths],
        "topics": recording.topics,
        "formats": recording.formats(navigator.config),
        "verdict": {"level": level, "message": message},
        "alignment": _alignment(navigator.alignments[0]),
        "later_alignments": [_alignment(result) for result in navigator.alignments[1:]],
        "end": {
            "time": int(last["stamp_ns"]) / 1e9,
            "position_ned": last["position_ned_m"].tolist(),
            "sigma_position_ned": last["sigma_position_ned_m"].tolist(),
            "position_known": bool(last["position_known"]),
            "heading_source": status.heading_source,
            "level": status.level,
            "message": status.message,
        },
        "samples": {
            "read": status.samples_read,
            "used": status.samples_used,
            "dropped": status.samples_dropped,
        },
        "mounting_source": status.mounting_source,
        "aids": {name: dataclasses.asdict(aid) for name, aid in status.aids.items()},
        "estimates": {
            name: {"value": value, "sigma": sigma}
            for name, (value, sigma) in status.estimates.items()
        },
        "warnings": warnings,
        "counts": {cause: notice.count for cause, notice in navigator.notices.items()},
        "parameters": navigator.config.parameters(),
    }
