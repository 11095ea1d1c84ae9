"""A comparison in numbers, for compare.json and for the terminal."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from ins_node.analysis.compare.differences import Comparison, Difference

FORMAT_VERSION = 1
_SIZES = {"rms": "RMS", "p95": "95 %", "max": "max", "final": "final", "mean": "mean"}
_SIGMAS = (1, 2, 3)


def _figures(difference: Difference) -> dict[str, Any]:
    valid = np.isfinite(difference.error)
    error = difference.error[valid]
    size = np.abs(error)
    figures = {
        "unit": difference.unit,
        "count": len(error),
        "rms": float(np.sqrt(np.mean(np.square(error)))),
        "p95": float(np.percentile(size, 95)),
        "max": float(size.max()),
        "final": float(error[-1]),
        "mean": float(error.mean()),
    }
    for count in _SIGMAS:
        sigma = difference.sigma
        share = None if sigma is None else float(np.mean(size <= count * sigma[valid]))
        figures[f"within_{count}_sigma"] = share
    return figures


def figures(comparison: Comparison) -> dict[str, Any]:
    return {
        "start_time": int(comparison.stamp_ns[0]) / 1e9,
        "end_time": int(comparison.stamp_ns[-1]) / 1e9,
        "count": len(comparison.stamp_ns),
        "alignment": comparison.alignment and dataclasses.asdict(comparison.alignment),
        "errors": {one.name: _figures(one) for one in comparison.differences},
    }


def as_text(result: dict[str, Any]) -> str:
    span_s = result["end_time"] - result["start_time"]
    titles = "".join(f"{title:>11}" for title in _SIZES.values())
    lines = [
        f"Compared at {result['count']} times over {span_s:.1f} s",
        f"{'':18}{titles}  within 1, 2, 3 sigma",
    ]
    for name, error in result["errors"].items():
        sizes = "".join(f"{error[key]:11.4g}" for key in _SIZES)
        shares = [error[f"within_{count}_sigma"] for count in _SIGMAS]
        within = "" if None in shares else "".join(f"{100 * share:5.0f} %" for share in shares)
        lines.append(f"{name + ', ' + error['unit']:18}{sizes} {within}".rstrip())
    if aligned := result.get("alignment"):
        north, east, down = aligned["shift_ned_m"]
        lines.append(
            f"Reference aligned ({aligned['method']}): turned {aligned['turn_deg']:.2f} deg "
            f"clockwise, then moved {north:.2f} m north, {east:.2f} m east and {down:.2f} m down."
        )
    return "\n".join(lines)
