"""Runs a recording through the navigator and writes the results."""

from __future__ import annotations

import json
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, Protocol

from ins_node._types import Array
from ins_node.analysis.report.recorder import Recorder
from ins_node.config.parameters import Config
from ins_node.errors import InsError
from ins_node.formats.geojson_export import GeoJsonExport
from ins_node.formats.output_folder import staged
from ins_node.formats.recording.reader import Recording
from ins_node.formats.trajectory_csv import TrajectoryCsv
from ins_node.formats.tum_export import TumExport
from ins_node.navigator.core import Navigator
from ins_node.replay.summary import summarize

EXPORT_NAMES = {"tum": "trajectory.tum", "geojson": "trajectory.geojson", "mcap": "bag"}
_NAMES = ["trajectory.csv", *EXPORT_NAMES.values(), "report.html", "summary.json"]


class Writer(Protocol):
    def add(self, rows: Array) -> None: ...
    def close(self) -> None: ...


def _open_export(kind: str, path: Path, config: Config, warn: Callable[[str], None]) -> Writer:
    if kind == "tum":
        return TumExport(path, warn)
    if kind == "geojson":
        return GeoJsonExport(path, config.imu.max_gap, warn)
    from ins_node.formats.bag_export import BagExport  # rosbags is optional

    return BagExport(path, config)


def _solutions(
    navigator: Navigator, recording: Recording, recorder: Recorder | None
) -> Iterator[Array]:
    for measurement, arrival_ns in recording.with_arrivals(navigator.config):
        if recorder:
            recorder.inputs.add(measurement)
        yield navigator.add(measurement, arrival_ns=arrival_ns)
    yield navigator.flush()


def _why_no_result(navigator: Navigator) -> str:
    status, config = navigator.status, navigator.config
    if status.fault:
        return status.fault
    causes = " ".join(notice.message for notice in navigator.notices.values())
    if status.samples_used == 0:
        return f"None of the {status.samples_read} IMU samples could be used. {causes}".strip()
    duration_s = config.alignment_duration_s
    return (
        f"The recording ended during alignment, after {status.alignment_progress * duration_s:.1f}"
        f" s of {duration_s:g} s at rest. Shorten alignment.duration. {causes}"
    ).strip()


def replay(
    recording: Recording,
    config: Config,
    folder: Path,
    *,
    exports: Collection[str] = (),
    report: bool = True,
    overwrite: bool = False,
    other_inputs: Collection[Path | None] = (),
    progress: Callable[[float], None] = lambda fraction: None,
) -> dict[str, Any]:
    """Returns the summary. Raises InsError, and writes nothing, where there is no solution."""
    for kind in sorted(set(exports) - EXPORT_NAMES.keys()):
        raise InsError(f"There is no export {kind!r}. They are {', '.join(EXPORT_NAMES)}.")
    navigator, last = Navigator(config), None
    recorder = Recorder(navigator.alignments) if report else None
    export_warnings: list[str] = []
    with staged(folder, _NAMES, overwrite, [*recording.paths, *other_inputs]) as scratch:
        with ExitStack() as stack:
            csv = stack.enter_context(closing(TrajectoryCsv(scratch / "trajectory.csv")))
            writers: list[Writer] = [csv]
            for kind in dict.fromkeys(exports):
                path = scratch / EXPORT_NAMES[kind]
                export = _open_export(kind, path, config, export_warnings.append)
                writers.append(stack.enter_context(closing(export)))
            if recorder:
                writers.append(stack.enter_context(closing(recorder)))
            for rows in _solutions(navigator, recording, recorder):
                if len(rows):
                    last = rows[-1]
                    for writer in writers:
                        writer.add(rows)
                progress(recording.fraction_done)
        if last is None or "ned_at_pole" in navigator.notices:
            raise InsError(_why_no_result(navigator))
        summary = summarize(navigator, recording, last)
        summary["warnings"] += export_warnings
        if recorder:
            from ins_node.analysis.report.page import write_report  # matplotlib is slow to import

            write_report(scratch / "report.html", summary, recorder)
        text = json.dumps(summary, indent=2, allow_nan=False)
        (scratch / "summary.json").write_text(text + "\n", encoding="ascii")
    return summary
