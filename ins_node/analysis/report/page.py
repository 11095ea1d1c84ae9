"""The report's sections, in order."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ins_node.analysis.report import alignment_plots, imu_plots, north_plots, time_plots, track_plot
from ins_node.analysis.report.markup import Html, document, note, plots, table, tag
from ins_node.analysis.report.plot import BAND_SIGMAS, Plot
from ins_node.analysis.report.recorder import Recorder
from ins_node.analysis.report.timeline import Incident
from ins_node.analysis.report.verdict import findings, placers
from ins_node.analysis.report.words import counted, duration, fixed, rounded
from ins_node.config.parameters import Config
from ins_node.formats.recording import account
from ins_node.formats.trajectory_csv import seconds_text
from ins_node.geometry import wgs84
from ins_node.geometry.vector import vec

_MOST_ALIGNMENTS, _MOST_INCIDENTS = 20, 12  # rows in their tables
_FATES = ("used", "rejected", "resets", "uninformative", "thinned", "outside", "ignored")
_MOVES = {
    "in": "Zoom in",
    "out": "Zoom out",
    "earlier": "Earlier",
    "later": "Later",
    "whole": "All",
}


def write_report(path: Path, summary: dict[str, Any], run: Recorder) -> None:
    """`run` has at least one solution, and is closed."""
    title = "Replay of " + "/".join(Path(summary["inputs"][0]).parts[-2:])
    clock = imu_plots.SampleClock(run, summary["parameters"])
    readings = imu_plots.readings(run, clock, summary["parameters"])
    times_s = np.concatenate([[0.0, run.end_s], *(each.x for each in readings[0].series)])
    if run.smoothed:
        times_s = np.r_[times_s, run.smoothed.position_sigma.columns()[0]]
    start_s, end_s = float(np.nanmin(times_s)), float(np.nanmax(times_s))
    buttons = (tag("button", text, data_move=move) for move, text in _MOVES.items())
    body = [
        tag("h1", title),
        *_verdict(summary, run),
        tag("noscript", note("The plots need JavaScript, which is switched off here.")),
        tag("nav", *buttons, tag("output")),
        *_track(run),
        *_timeline(summary, run, start_s),
        *_imu(run, [*readings, *imu_plots.intervals(run, clock)]),
        *_aids(summary, run),
        *_states(run),
        *_north(run),
        *_alignment(run),
        *_settings(summary, run),
    ]
    time_axis = {
        "start": start_s,
        "end": end_s,
        "outages": run.outages.spans_s().round(3).tolist(),
        "legs": run.leg_starts_s[1:],
        "passes": [(each.start_ns / 1e9, *each[1:]) for each in run.passes.values()],
    }
    # A file's name may hold bytes that are no text.
    path.write_text(document(title, body, time_axis), encoding="utf-8", errors="replace")


def _verdict(summary: dict[str, Any], run: Recorder) -> Iterator[Html]:
    parameters = summary["parameters"]
    yield note(
        f"Time counts from the stamp "
        f"{seconds_text(run.alignments[0].stamp_ns)[:-6]}. IMU grade {parameters['imu.grade']}, "
        f"vehicle {parameters['vehicle']}. ins_node {summary['version']}."
    )
    for topic, level, sentences in findings(summary, run):
        text = [tag("p", " ".join(sentences))]
        if topic == "Input" and summary["warnings"]:
            text.append(tag("ul", *(tag("li", warning) for warning in summary["warnings"])))
        yield tag("div", tag("strong", topic), tag("div", *text), style=f"finding {level}")


def _track(run: Recorder) -> Iterator[Html]:
    yield tag("h2", "Track")
    text = "The origin is where navigation began."
    if run.placers:
        text = f"The track is in the frame of the {placers(run)}, whose x axis counts as east."
    if run.origin is not None:
        lat, lon, _ = np.degrees(wgs84.to_geodetic(vec(run.origin[0])))
        text = f"The origin is at latitude {fixed(lat, 6)}°, longitude {fixed(lon, 6)}°."
        if run.forward.local_track:
            text += " What came before the first fix is left out."
    if len(run.outages.spans_s()):
        text += f" In all plots, orange marks an outage of {placers(run)}:"
        text += " no position came, or none was accepted."
    if run.smoothed:
        text += " The smoothed solution is the one in trajectory.csv. The timeline and the aids"
        text += " describe the forward one, which is what the node would have published."
    yield note(text + " Drag the track to move it, and hold Ctrl and turn the wheel to zoom.")
    yield plots([track_plot.track(run)])
    if (coloured := track_plot.by_sigma(run)).series:
        yield tag("details", tag("summary", "The track, coloured by its sigma"), plots([coloured]))


def _timeline(summary: dict[str, Any], run: Recorder, start_s: float) -> Iterator[Html]:
    yield tag("h2", "Timeline")
    yield note(
        "Time counts from the first solution, and all plots over time move together. Drag across "
        "one to zoom in, drag with Shift to pan, and double-click to see the whole run again. "
        "A click on a name in a legend hides that line. A source is doubted once a measurement is "
        "rejected, distrusted when that goes on, and silent after some seconds without any."
    )
    yield plots([run.timeline.plot(summary["aids"], start_s, run.end_s)])
    if incidents := run.timeline.incidents(run.end_s):
        longest = sorted(incidents, key=lambda each: each.start_s - each.end_s)[:_MOST_INCIDENTS]
        yield table(["From", "For", "What happened", ""], map(_incident, sorted(longest)))
        if len(incidents) > len(longest):
            yield note(f"These are the {len(longest)} longest. The timeline shows the others.")


def _incident(incident: Incident) -> tuple[object, ...]:
    start_s, end_s, lane, state = incident
    what = "It aligned again" if state == "aligning" else f"{lane} was {state}"
    button = tag("button", "Zoom to it", data_move="span", data_from=start_s, data_to=end_s)
    return f"{fixed(start_s, 1)} s", duration(end_s - start_s), what, button


def _imu(run: Recorder, over_time: list[Plot]) -> Iterator[Html]:
    yield tag("h2", "IMU")
    intervals = run.inputs.interval_s
    text = "The readings and stamps as they came, in the sensor's own axes and before any repair."
    if usual_s := intervals.median:
        text += (
            f" The median interval is {1e3 * usual_s:.4g} ms ({1 / usual_s:.4g} Hz), and the"
            f" longest {duration(intervals.greatest)}."
        )
    if intervals.not_positive:
        text += f" {counted(intervals.not_positive, 'stamp')} did not advance."
    if run.inputs.gyro[0].columns().shape[1] < run.inputs.samples:
        text += " Of each short slice of time, only the least and the greatest value are drawn."
    yield note(text)
    yield plots([*over_time, *imu_plots.histogram(run)])


def _states(run: Recorder) -> Iterator[Html]:
    yield tag("h2", "Position and velocity")
    text = f"A band is ±{BAND_SIGMAS:g} sigma by the filter's own account, and a grey line is a"
    text += " lost position or an arbitrary heading."
    if len(run.leg_starts_s) > 1:
        text += " A dotted line marks each later alignment."
    yield note(text)
    height = "Height, m" if run.origin is None else "Height above the ellipsoid, m"
    velocities = (
        time_plots.state(run, f"vel_{axis}", f"Velocity {axis}, m/s")
        for axis in ("north", "east", "down")
    )
    yield plots(
        [time_plots.position_sigma(run), time_plots.state(run, "height", height), *velocities]
    )
    yield tag("h2", "Attitude")
    angles = (
        time_plots.state(run, name, f"{name.title()}, °") for name in ("roll", "pitch", "heading")
    )
    yield plots([*angles, time_plots.attitude_sigma(run)])
    yield tag("h2", "Biases")
    yield note("The biases are the filter's estimates, in the sensor's own axes.")
    yield plots(time_plots.biases(run))


def _alignment(run: Recorder) -> Iterator[Html]:
    yield tag("h2", "Alignment")
    if panels := alignment_plots.convergence(run.alignments[0]):
        no_north = " The gyros gave no north in that time." if len(panels) == 1 else ""
        yield note(f"What the first alignment would have said with less time at rest.{no_north}")
        yield plots(panels)
    else:
        yield note("The first alignment used no time at rest, so it has no convergence to show.")
    rows = [
        (
            seconds_text(result.stamp_ns)[:-6],
            result.method,
            fixed(result.duration_s, 1),
            fixed(result.roll, 3),
            fixed(result.pitch, 3),
            "arbitrary" if result.heading_source == "none" else fixed(result.heading, 3),
            rounded(result.heading_sigma),
            result.heading_source,
        )
        for result in run.alignments[:_MOST_ALIGNMENTS]
    ]
    header = "Stamp", "Method", "Took, s", "Roll, °", "Pitch, °", "Heading, °", "Sigma, °", "From"
    yield table(header, rows)
    if len(run.alignments) > len(rows):
        yield note(f"summary.json lists {len(run.alignments) - len(rows)} more.")


def _north(run: Recorder) -> Iterator[Html]:
    if north_plots.is_converging(run):
        yield tag("h2", "Finding north")
        yield note(
            "The gyros went on finding north after the first solution. Hindsight adds the "
            "corrections that came later, so the vehicle's own turning does not show. The line "
            "always ends at zero, and is no comparison with the truth."
        )
        yield plots(north_plots.convergence(run))


def _aids(summary: dict[str, Any], run: Recorder) -> Iterator[Html]:
    yield tag("h2", "Aids and innovations")
    if not summary["aids"]:
        yield note("No aid was received or applied.")
        return
    yield table(
        ["Aid", "Received", *(fate.title() for fate in _FATES), "At the end"],
        (
            [name, aid["received"] or "", *(aid[fate] for fate in _FATES), aid["standing"]]
            for name, aid in summary["aids"].items()
        ),
    )
    yield note(
        "The counts of each sensor add up to those received. At a reset, the solution took a "
        "measurement as it was. Uninformative ones had nothing to tell the filter, and thinned "
        "ones came too soon after the one before to add anything. Outside are those from "
        "before navigation began, from a later alignment or from after the end. Ignored ones were "
        "invalid, too late or on another clock. Aids that need no sensor of their own receive "
        "nothing."
    )
    yield note(
        "A test ratio says how far a measurement lay from what the filter expected. Above 1, it "
        "is rejected."
    )
    yield plots(time_plots.innovations(run))
    if summary["estimates"]:
        yield table(
            ["Estimated at the end", "Value", "Sigma"],
            (
                (name, fixed(estimate["value"], 4), rounded(estimate["sigma"]))
                for name, estimate in summary["estimates"].items()
            ),
        )


def _settings(summary: dict[str, Any], run: Recorder) -> Iterator[Html]:
    yield tag("h2", "Inputs and parameters")
    sources = [("file", name) for name in summary["inputs"]]
    sources += [(f"{kind} topic", topic) for kind, topic in summary["topics"].items()]
    if run.inputs.imu_frame:
        sources.append(("IMU frame", run.inputs.imu_frame))
    sources.append(("IMU mounting", summary["mounting_source"]))
    yield table(["Input", "Source"], sources, wraps=True)
    if formats := summary.get("formats"):
        yield tag("pre", account.as_text(formats))
    in_force = summary["parameters"]
    # The grade's own figures follow from it, and are no choice of the user's.
    defaults = Config.from_parameters({"imu.grade": in_force["imu.grade"]}).parameters()
    defaults["imu.grade"] = Config().imu.grade
    rows = {name: (name, _value(value)) for name, value in in_force.items()}
    if changed := [rows[name] for name in rows if in_force[name] != defaults[name]]:
        yield table(["Differs from the default", "Value"], changed, wraps=True)
    everything = table(["Parameter", "Value"], rows.values(), wraps=True)
    yield tag("details", tag("summary", f"All {len(rows)} parameters in force"), everything)


def _value(value: object) -> str:
    return "unset" if value is None else value if isinstance(value, str) else json.dumps(value)
