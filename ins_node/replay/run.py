"""Runs a recording through the navigator and writes the results."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ins_node._threads import ahead
from ins_node._types import Array
from ins_node.config.parameters import Config
from ins_node.errors import InsError
from ins_node.formats.memory_file import MemoryFile
from ins_node.formats.output_folder import staged
from ins_node.formats.recording.reader import Recording
from ins_node.measurements import ImuBlock, Measurement
from ins_node.navigator.core import Navigator
from ins_node.navigator.output.solution import join
from ins_node.replay import learnt, writers
from ins_node.replay.summary import summarize

if TYPE_CHECKING:
    from ins_node.analysis.report.recorder import Recorder
    from ins_node.navigator.smoothing.smoother import Smoother

_Arrival = tuple[Measurement, int | None]
_NAMES = [*writers.NAMES, learnt.FILE_NAME, "report.html", "summary.json"]
_OLDER = (
    "The recording is older than memory.file, which has been left as it was. The run began from "
    "the pose in that file, so leave it out unless the vehicle really was there."
)


def _new_recorder(navigator: Navigator) -> Recorder:
    from ins_node.analysis.report.recorder import Recorder

    return Recorder(navigator.alignments)


def _new_smoother(config: Config, folder: Path) -> Smoother:
    from ins_node.navigator.smoothing.smoother import Smoother

    return Smoother(config, folder)


def _blocks(recording: Recording, config: Config) -> Iterator[tuple[list[_Arrival], float]]:
    """Each block of samples after the measurements that come before it, and the fraction read."""
    batch = []
    for arrival in recording.with_arrivals(config):
        batch.append(arrival)
        if isinstance(arrival[0], ImuBlock):
            yield batch, recording.fraction_done
            batch = []
    yield batch, 1.0


def _solutions(
    navigator: Navigator, recording: Recording, recorder: Recorder | None
) -> Iterator[tuple[Array, float]]:
    with closing(ahead(_blocks(recording, navigator.config))) as blocks:
        for batch, fraction in blocks:
            if recorder:
                for measurement, _ in batch:
                    recorder.inputs.add(measurement)
            rows = [r for m, ns in batch if len(r := navigator.add(m, arrival_ns=ns))]
            yield join(rows), fraction
    yield navigator.flush(), 1.0


def _resumed(navigator: Navigator) -> Callable[[], None]:
    """Takes up memory.file, if that is set. Returns what writes it at the end."""
    if navigator.config.memory.file is None:
        return lambda: None
    file = MemoryFile(navigator.config.memory.file, navigator.notices)
    resumed = navigator.resume(stored := file.read())
    datum = resumed.service_datum if resumed else None

    def remember() -> None:
        if (saved := navigator.saved()) is None:
            return
        if stored and stored.stamp_ns > saved.stamp_ns:  # it may be the robot's own
            navigator.notices.add("memory_file", _OLDER)
        elif trouble := file.write(dataclasses.replace(saved, service_datum=datum)):
            navigator.notices.add("memory_file", trouble)

    return remember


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


def with_units(parameters: Mapping[str, Any], recording: Recording) -> dict[str, Any]:
    """The parameters, and the units that the files' headers state."""
    for name, unit in recording.units.items():
        if parameters.get(name, unit) != unit:
            raise InsError(f"The file's header says {unit}, but {name} is {parameters[name]}.")
    return {**parameters, **recording.units}


def run_through(
    recording: Recording,
    config: Config,
    files: Sequence[writers.Writer],
    scratch: Path,
    smooth: bool = False,
    report: bool = True,
    progress: Callable[[float], None] = lambda fraction: None,
    step: Callable[[str], None] = lambda label: None,
) -> tuple[dict[str, Any], Recorder | None]:
    """Gives the track to `files`. Returns the summary, and what a report needs."""
    with ExitStack() as stack:
        smoother = stack.enter_context(_new_smoother(config, scratch)) if smooth else None
        navigator, last = smoother or Navigator(config), None
        remember = _resumed(navigator)
        recorder = stack.enter_context(closing(_new_recorder(navigator))) if report else None
        learner = learnt.Learner(navigator)
        takers = [*([] if smoother else files), *([recorder] if recorder else [])]
        for rows, fraction in _solutions(navigator, recording, recorder):
            if len(rows):
                last = rows[-1]
                learner.look()
                for taker in takers:
                    taker.add(rows)
            progress(fraction)
        if last is None or "ned_at_pole" in navigator.notices:
            raise InsError(_why_no_result(navigator))
        if smoother:
            step("Smoothing")
            for rows in smoother.smoothed(progress):
                last = rows[-1]
                for file in files:
                    file.add(rows)
                if recorder:
                    recorder.add_smoothed(rows)
    remember()
    summary = summarize(navigator, recording, last)
    summary["smoothed"] = smooth
    if smoother:
        summary["imu_late_s"] = smoother.imu_late_s
    summary["learnt"] = learner.write(scratch / learnt.FILE_NAME, recording.units)
    return summary, recorder


def replay(
    recording: Recording,
    config: Config,
    folder: Path,
    *,
    exports: Collection[str] = (),
    rate_hz: float | None = None,
    smooth: bool = False,
    report: bool = True,
    overwrite: bool = False,
    other_inputs: Collection[Path | None] = (),
    progress: Callable[[float], None] = lambda fraction: None,
    step: Callable[[str], None] = lambda label: None,
) -> dict[str, Any]:
    """Returns the summary. Raises InsError, and writes nothing, where there is no solution.

    `step` is told what follows the run through the recording, and `progress` how far each is.
    """
    writers.check_choices(exports, rate_hz)
    export_warnings: list[str] = []
    with staged(folder, _NAMES, overwrite, [*recording.paths, *other_inputs]) as scratch:
        with ExitStack() as stack:
            warn = export_warnings.append
            files = writers.open_writers(stack, scratch, config, exports, rate_hz, warn)
            summary, recorder = run_through(
                recording, config, files, scratch, smooth, report, progress, step
            )
        summary["warnings"] += export_warnings
        if recorder:
            step("Writing the report")
            from ins_node.analysis.report.page import write_report  # only a report needs it

            write_report(scratch / "report.html", summary, recorder)
        text = json.dumps(summary, indent=2, allow_nan=False)
        (scratch / "summary.json").write_text(text + "\n", encoding="ascii")
    return summary
