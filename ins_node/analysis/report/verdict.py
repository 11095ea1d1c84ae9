"""The run in plain words."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ins_node.aids import registry
from ins_node.aids.contract import Source
from ins_node.aids.control_status import BODY_VELOCITY, FROM_MOTION, HEADING_SOURCES, POSE, SENSOR
from ins_node.analysis.report.course import Course
from ins_node.analysis.report.recorder import Recorder
from ins_node.analysis.report.words import counted, duration, fixed, rounded
from ins_node.analysis.thinning import LogHistogram
from ins_node.formats.table.clocks import LEAST_UNIX_NS
from ins_node.navigator import health

_POOR_HEADING_DEG = 10.0  # a metre of error for each six travelled
_NORTH_GOALS_DEG = (5.0, 2.0, 1.0, 0.5, 0.2, 0.1, 0.05)
_ROUND_BOUNDS = np.outer(10.0 ** np.arange(-3, 7), (1, 2, 5)).ravel()
_NO_CALIBRATION = "The recording revealed nothing that differs from the parameters."
_LEVELS = {health.OK: "good", health.WARN: "caution", health.ERROR: "bad"}
_HEADING_SOURCES = {
    "gyrocompass": "The gyros found true north from the Earth's rotation",
    "given": "The heading was given or remembered, not measured",
    HEADING_SOURCES[FROM_MOTION]: "The heading came from {placers}, as the vehicle moved",
} | {each.source.heading_source: each.source.heading_words for each in registry.entries()}


class Finding(NamedTuple):
    topic: str
    level: str  # good, caution or bad; or plain, which judges nothing
    sentences: list[str]


def _labels(sources: Iterable[Source[Any]]) -> str:
    return " and ".join(dict.fromkeys(source.label for source in sources))


def placers(run: Recorder) -> str:
    """What users call the sensors that measured the position in this run."""
    return _labels(registry.entries()[number].source for number in sorted(run.placers))


def _heading_words(run: Recorder, source: str) -> str:
    return _HEADING_SOURCES[source].replace("{placers}", placers(run))


def findings(summary: dict[str, Any], run: Recorder) -> list[Finding]:
    level, message = summary["verdict"]["level"], summary["verdict"]["message"]
    solution = [_heading(summary, run), _position(summary, run)]
    if level == health.ERROR:  # the IMU itself is in doubt, and so is all that rests on it
        solution = [each._replace(level="bad") for each in solution]
    verdict = Finding("Verdict", _LEVELS[level], [message])
    rest = _alignment(summary, run), _calibration(summary), _input(summary)
    return [verdict, _track(summary, run), *solution, *rest]


def _within(course: Course, bounds: LogHistogram, asked: float | None, unit: str) -> str:
    """The bound that was asked for; or else round ones, from the median's to the greatest."""
    limits = [asked] if asked else []
    if not asked and bounds.greatest:
        ends = np.searchsorted(_ROUND_BOUNDS, [bounds.median, bounds.greatest])
        limits = list(_ROUND_BOUNDS[np.unique(ends.clip(max=len(_ROUND_BOUNDS) - 1))])
    shares = ((bounds.counts.sum() - bounds.above(limit)[0]) / course.rows for limit in limits)
    return " and ".join(
        f"within {limit:g}{unit} for {math.floor(1000 * share) / 10:g} %"
        for limit, share in zip(limits, shares)
    )


def _track(summary: dict[str, Any], run: Recorder) -> Finding:
    course, parameters = run.delivered, summary["parameters"]
    text = f"The {'smoothed' if run.smoothed else 'forward'} track lasts "
    text += duration(course.end_s - course.start_s)
    if (start_ns := run.alignments[0].stamp_ns + round(course.start_s * 1e9)) > LEAST_UNIX_NS:
        moment = np.datetime_as_string(np.datetime64(start_ns, "ns"), "s").replace("T", " at ")
        text += f" from {moment} UTC"
    if course.lost_rows < course.rows and parameters["vehicle"] != "handheld":
        metres = course.distance_m
        text += (
            f", and covers {metres / 1e3:.2f} km"
            if metres >= 1e3
            else f", and covers {rounded(metres)} m"
        )
    bounds = {
        "position": _within(course, course.bound_m, parameters["require.position"], " m"),
        "heading": _within(course, course.bound_deg, parameters["require.heading"], "°"),
    }
    sentences = [f"By its 95 % bound, the {k} is {v} of the time." for k, v in bounds.items() if v]
    return Finding("Track", "plain", [text + ".", *sentences])


def _calibration(summary: dict[str, Any]) -> Finding:
    values = ", ".join(f"{name} {value}" for name, value in summary["learnt"].items())
    text = f"The recording revealed {values}. These are in learnt.yaml, for the next run."
    return Finding("Calibration", "plain", [text if values else _NO_CALIBRATION])


def _alignment(summary: dict[str, Any], run: Recorder) -> Finding:
    first, later = summary["alignment"], len(summary["later_alignments"])
    took = duration(first["duration"])
    where = "afloat" if summary["parameters"]["vehicle"] == "marine" else "at rest"
    how = {
        "gyrocompass": f"Levelled and gyrocompassed in {took} {where}",
        "level": f"Levelled by gravity in {took} {where}",
        "memory": f"Resumed from memory.file, and levelled in {took}",
        "in_motion": f"Levelled only roughly, from {took} in motion",
        "given": "Started from the state given in the parameters",
    }[first["method"]]
    sentences = [f"{how}: roll {fixed(first['roll'], 2)}°, pitch {fixed(first['pitch'], 2)}°."]
    if later:
        sentences.append(f"It aligned again {counted(later, 'time')}.")
    if run.pass_count > 1:
        sentences.append(
            f"Time stepped back, so the plots show {run.pass_count} passes end to end."
        )
    doubtful = later or first["method"] == "in_motion"
    return Finding("Alignment", "caution" if doubtful else "good", sentences)


def _heading(summary: dict[str, Any], run: Recorder) -> Finding:
    first, at_end = summary["alignment"], summary["end"]["heading_source"]
    source = first["heading_source"]
    if source == "none":
        text = (
            "North was not found. The heading is arbitrary: its changes are real, but the track "
            "may be turned by any angle."
        )
        if at_end != "none":
            text += f" That holds until a later alignment. {_heading_words(run, at_end)}."
        return Finding("Heading", "caution", [text])
    heading, sigma = first["heading"], first["heading_sigma"]
    late_s = min(first["heading_time"] - first["time"], run.delivered.first_heading_s)
    if run.smoothed:
        _, headings, sigmas, meant = run.smoothed.states["heading"].columns()
        heading, sigma = (float(each[meant.argmax()]) for each in (headings, sigmas))
    decimals = 1 if sigma >= 1 else 2 if sigma >= 0.1 else 3
    value = f"{round(heading, decimals) % 360:.{decimals}f}° ± {rounded(sigma)}°"
    sentences = [f"{_heading_words(run, source)}: {value} at the start."]
    if late_s > 0:
        sentences.append(f"It was found {duration(late_s)} in; earlier headings are arbitrary.")
    sentences += [] if run.smoothed else _north_times(run)
    end_sigma = float(run.delivered.angle_sigma.columns()[2, -1])
    if at_end == "none":
        sentences.append("By the end, north had been lost.")
    else:
        sentences.append(f"Its sigma was {rounded(end_sigma)}° at the end.")
    return Finding("Heading", "caution" if end_sigma > _POOR_HEADING_DEG else "good", sentences)


def _north_times(run: Recorder) -> list[str]:
    if not run.north:
        return []
    time_s, _, sigma_deg = run.north.columns()
    goals = [goal for goal in _NORTH_GOALS_DEG if sigma_deg.min() <= goal < sigma_deg[0]]
    by_time = {duration(time_s[np.argmax(sigma_deg <= goal)]): goal for goal in goals}
    steps = [f"to {goal:g}° after {time}" for time, goal in by_time.items()][-2:]
    return [f"The sigma of the gyros' north fell {', and '.join(steps)}."] if steps else []


def _held_by(summary: dict[str, Any], run: Recorder) -> tuple[str, bool]:
    """A sentence, and whether the error is bounded throughout."""
    of_motion = registry.having(BODY_VELOCITY, SENSOR) + registry.having(POSE, SENSOR)
    helpers = _labels(
        source
        for number, source, _ in of_motion
        if summary["aids"].get(source.name, {}).get("used") and number not in run.placers
    )
    if run.outages.fixes:
        count, total_s = run.outages.count_and_total_s()
        spans_s = run.outages.spans_s()
        if not count or not len(spans_s):
            return f"The position was held by {placers(run)} throughout.", True
        longest = duration(spans_s[0, 1] - spans_s[0, 0])
        lengths = longest if count == 1 else f"{duration(total_s)} in all, the longest {longest}"
        but = f"but for {counted(count, 'outage')} ({lengths})"
        helped = f" The IMU also had help from {helpers}." if helpers else ""
        return f"The position was held by {placers(run)}, {but}.{helped}", False
    if helpers:
        return f"Dead reckoning by IMU and {helpers}, so the error grows with distance.", False
    if summary["parameters"]["vehicle"] == "foot" and summary["parameters"]["aiding.enabled"]:
        return "Dead reckoning from step to step, so the error grows with distance.", False
    if summary["parameters"]["vehicle"] == "handheld":
        return "The IMU is assumed to stay near where it is, so its track is no measurement.", False
    return "The position rests on the IMU alone, so its error grows whenever it moves.", False


def _position(summary: dict[str, Any], run: Recorder) -> Finding:
    course, (held_by, bounded) = run.delivered, _held_by(summary, run)
    sentences, end, sigma_m = [held_by], summary["end"], course.known_sigma_m
    if math.isinf(course.first_known_s):
        sentences.insert(0, "Do not trust it: the position was never known.")
    elif course.first_known_s > max(course.start_s, 0.0):  # as with a very rough first fix
        sentences.append(f"It counted as known from {duration(course.first_known_s)} on.")
    if was_lost := math.isfinite(course.first_lost_s):
        share = f"{rounded(100 * course.lost_rows / course.rows)} % of the run"
        advice = "Trust it only in part" if end["position_known"] else "Do not trust it"
        lost = f"{advice}: the position was lost for {share}, first after"
        sentences.insert(
            0, f"{lost} {duration(course.first_lost_s)}. Roll and pitch remain usable."
        )
    if course.lost_rows < course.rows:
        whose = "While known, its" if course.lost_rows else "Its"
        text = f"{whose} horizontal sigma was typically {rounded(sigma_m.median)} m"
        text += f", at worst {rounded(sigma_m.greatest)} m"
        if end["position_known"]:
            text += f", and {rounded(math.hypot(*end['sigma_position_ned'][:2]))} m at the end"
        sentences.append(text + ".")
    if not run.smoothed and (miss_m := run.fix_miss_m.median):
        sentences.append(
            f"Measured positions lay typically {rounded(miss_m)} m from where they were expected, "
            f"at worst {rounded(run.fix_miss_m.greatest)} m."
        )
    names = (registry.entries()[number].source.name for number in run.placers)
    jumps = sum(summary["aids"][name]["resets"] for name in names)
    if jumps > 1 + len(summary["later_alignments"]):
        bounded = False
        sentences.append(f"It jumped to a measurement {jumps} times, so its sigma may be too low.")
    if run.origin is None:
        frame = f"in the frame of the {placers(run)}" if run.placers else "from the start"
        sentences.append(f"The place on Earth is unknown: positions are metres {frame}.")
    level = "bad" if not end["position_known"] else "good" if bounded else "caution"
    return Finding("Position", "caution" if level == "good" and was_lost else level, sentences)


def _input(summary: dict[str, Any]) -> Finding:
    samples, warnings = summary["samples"], len(summary["warnings"])
    sentences = [f"{samples['read']} IMU samples were read, and {samples['dropped']} dropped."]
    sentences.append(f"{counted(warnings, 'warning')}:" if warnings else "Nothing was found wrong.")
    return Finding("Input", "caution" if warnings else "good", sentences)
