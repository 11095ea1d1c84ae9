"""The report's sections, in order."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ins_node.analysis.plotting import style
from ins_node.analysis.report import input_plots, north_plots, time_plots, track_plot
from ins_node.analysis.report.markup import Html, document, note, plots, table, tag
from ins_node.analysis.report.recorder import Recorder
from ins_node.analysis.report.verdict import PLACERS, counted, duration, findings, fixed, rounded
from ins_node.config.parameters import Config
from ins_node.formats.trajectory_csv import seconds_text
from ins_node.geometry import wgs84
from ins_node.geometry.vector import vec

_MOST_ALIGNMENTS = 20  # rows in the table
_COUNTS = ("received", "ignored", "used", "rejected", "resets", "standing")


def write_report(path: Path, summary: dict[str, Any], run: Recorder) -> None:
    """`run` has at least one solution, and is closed."""
    title = "Replay of " + "/".join(Path(summary["inputs"][0]).parts[-2:])
    with style():
        body = [
            tag("h1", title),
            *_verdict(summary, run),
            *_track(run),
            *_states(run),
            *_alignment(run),
            *_north(run),
            *_aids(summary, run),
            *_timing(run),
            *_settings(summary, run),
        ]
    # A file's name may hold bytes that are no text.
    path.write_text(document(title, body), encoding="utf-8", errors="replace")


def _verdict(summary: dict[str, Any], run: Recorder) -> Iterator[Html]:
    parameters = summary["parameters"]
    yield note(
        f"{duration(run.end_s)} of navigation from the stamp "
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
    if run.origin is not None:
        lat, lon, _ = np.degrees(wgs84.to_geodetic(vec(run.origin[0])))
        text = f"The origin is at latitude {fixed(lat, 6)}°, longitude {fixed(lon, 6)}°."
        if run.local_track:
            text += " What came before the first fix is left out."
    text += (
        f" In all plots, a band is ±{time_plots.BAND_SIGMAS:g} sigma by the filter's own account"
    )
    text += ", and a grey line is a lost position or an arbitrary heading."
    if len(run.outages.spans_s()):
        text += f" Orange marks {PLACERS} outages: no fix came, or none was accepted."
    if len(run.leg_starts_s) > 1:
        text += " A dotted line marks each later alignment."
    yield note(text)
    height = "Height, m" if run.origin is None else "Height above the ellipsoid, m"
    panels = [
        track_plot.track(run),
        time_plots.sigmas(run, run.position_sigma, "Position sigma, m", ("horizontal", "vertical")),
        time_plots.state(run, "height", height),
    ]
    yield plots(panels, "with-track")


def _states(run: Recorder) -> Iterator[Html]:
    yield tag("h2", "Attitude")
    yield plots(
        time_plots.state(run, name, f"{name.title()}, °") for name in ("roll", "pitch", "heading")
    )
    yield tag("h2", "Velocity")
    yield plots(
        time_plots.state(run, f"vel_{axis}", f"{axis.title()}, m/s")
        for axis in ("north", "east", "down")
    )
    yield tag("h2", "Biases and attitude sigma")
    yield note("The biases are the filter's estimates, in the sensor's own axes.")
    sigmas = time_plots.sigmas(run, run.angle_sigma, "Attitude sigma, °", ("tilt", "heading"))
    yield plots([*time_plots.biases(run), sigmas])


def _alignment(run: Recorder) -> Iterator[Html]:
    yield tag("h2", "Alignment")
    if panels := input_plots.convergence(run.alignments[0]):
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
    yield note(
        "A test ratio is a measurement's innovation over its gate: above 1 it is rejected. Ignored "
        "ones never reached the filter. Aids that need no sensor receive nothing."
    )
    yield table(
        ["Aid", *(count.title() for count in _COUNTS)],
        ([name, *(aid[count] for count in _COUNTS)] for name, aid in summary["aids"].items()),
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


def _timing(run: Recorder) -> Iterator[Html]:
    yield tag("h2", "Input timing")
    intervals = run.inputs.interval_s
    text = "The IMU's stamps as they came, before any repair."
    if usual_s := intervals.median:
        text += (
            f" The median interval is {1e3 * usual_s:.4g} ms ({1 / usual_s:.4g} Hz), and the"
            f" longest {duration(intervals.greatest)}."
        )
    if intervals.not_positive:
        text += f" {counted(intervals.not_positive, 'stamp')} did not advance."
    yield note(text)
    yield plots(input_plots.timing(run.inputs))


def _settings(summary: dict[str, Any], run: Recorder) -> Iterator[Html]:
    yield tag("h2", "Inputs and parameters")
    sources = [("file", name) for name in summary["inputs"]]
    sources += [(f"{kind} topic", topic) for kind, topic in summary["topics"].items()]
    if run.inputs.imu_frame:
        sources.append(("IMU frame", run.inputs.imu_frame))
    sources.append(("IMU mounting", summary["mounting_source"]))
    yield table(["Input", "Source"], sources, wraps=True)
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
