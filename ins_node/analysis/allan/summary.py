"""An analysis in words and figures."""

from __future__ import annotations

import dataclasses
import textwrap
from pathlib import Path

import numpy as np

from ins_node.analysis.allan import north, turning
from ins_node.analysis.allan.analysis import Analysis
from ins_node.analysis.allan.fit import TIMES_ADVISED, Fit
from ins_node.navigator.startup.turning import STOP_S

_WIDTH = 92  # characters: the lines fit a terminal of 100
_SHOWN_S = (60.0, 180.0, 300.0, 600.0, 1800.0)  # waits that a user might accept, in one line
_TURNING_SHOWN_S = (300.0, 600.0, 1200.0, 1800.0, 3600.0)
_OTHER_HEADINGS = "Take the heading from GNSS, a magnetometer or initial.heading."
_UNSETTLED = (
    "That rests on the bias instability in params.yaml, which this recording did not settle."
)
_LONGER = 4  # times the recording that settled nothing: enough to halve the fit's chance error


def _number(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def _figures(analysis: Analysis) -> list[str]:
    seen, used = analysis.measured, analysis.config.sensor
    rows = [("", "", "recording", "params.yaml")]

    def add(name: str, unit: str, form: str) -> None:
        found = form.format(_number(getattr(seen, name)))
        rows.append((f"imu.{name}", unit, found, _number(getattr(used, name))))

    forms = {"measured": "{}", "rough": "roughly {}", "hidden": "not seen"}
    for name, fit, noise_unit, bias_unit in (
        ("gyro", analysis.gyro, "deg/sqrt(h)", "deg/h"),
        ("accel", analysis.accel, "m/s/sqrt(h)", "mg"),
    ):
        add(f"{name}_noise", noise_unit, "at most {}" if fit.white_is_hidden else "{}")
        add(f"{name}_bias_instability", bias_unit, forms[fit.wander_is])
        add(
            f"{name}_bias",
            bias_unit,
            "at least {}" if getattr(seen, f"{name}_bias") else "not seen",
        )
    states = analysis.gyro.wander_is, analysis.accel.wander_is
    add("bias_correlation_time", "s", next(forms[state] for state in forms if state in states))
    rows.append(("imu.grade", "", "", analysis.config.imu.grade))
    return [f"{a:<28}{b:<13}{c:<19}{d}" for a, b, c, d in rows]


def caveats(analysis: Analysis) -> list[str]:
    """What the recording could not settle, a sentence each."""
    fits: dict[str, Fit] = {"gyros": analysis.gyro, "accelerometers": analysis.accel}
    sentences = list(analysis.warnings)
    if analysis.vertical_only:
        sentences.append(
            "The IMU was not quite at rest: gyros and accelerometers agree that its base tilts, "
            "as a parked vehicle does. The figures come from the vertical direction and from how "
            "well the two agree. A solid floor gives better ones."
        )
    elif any(fit.rocking for fit in fits.values()):
        first_s = max(fit.first_tau_s for fit in fits.values())
        sentences.append(
            f"The IMU was not quite at rest: its base rocks or vibrates, so averaging times below "
            f"{first_s:.2g} s were left out of the fit. A solid floor gives better figures."
        )
    if hidden := " and ".join(name for name, fit in fits.items() if fit.white_is_hidden):
        sentences.append(
            f"The white noise of the {hidden} is hidden by rocking, quantisation or drift, so the "
            "figure is an upper limit."
        )
    if unsettled := " and ".join(n for n, fit in fits.items() if fit.wander_is != "measured"):
        time_s = analysis.config.sensor.bias_correlation_time
        or_moving = ", or its base too unsteady," if analysis.vertical_only else ""
        hours = max(TIMES_ADVISED * time_s, _LONGER * analysis.duration_s) / 3600
        sentences.append(
            f"The recording is too short{or_moving} to settle the bias instability of the "
            f"{unsettled}, so params.yaml has the larger of what was seen and the stated or preset "
            f"figure. Record for about {max(round(hours), 1)} h, at a steady temperature."
        )
    sentences.append(
        "An Allan curve does not show the bias at switch-on. The mean readings, against the "
        "Earth's rate and gravity, give only a lower limit for this one start, so take "
        "imu.gyro_bias and imu.accel_bias from the datasheet where it has them."
    )
    return sentences


def north_verdict(analysis: Analysis) -> str:
    config, latitude_deg = analysis.config, analysis.latitude_deg
    stated, limit_deg = config.sensor, config.alignment.max_heading_sigma
    where = f"at latitude {latitude_deg:g} deg"
    where += "" if analysis.latitude_known else " (assumed: pass --latitude)"
    question = f"Can it find north {where}?"
    if abs(latitude_deg) > north.HIGHEST_LATITUDE_DEG:
        return (
            f"{question} No: the navigator does not try beyond {north.HIGHEST_LATITUDE_DEG:g} deg."
        )
    if wait_s := north.time_to_north_s(stated, latitude_deg, limit_deg):
        sigma_deg = north.heading_sigma_deg(stated, latitude_deg, wait_s)
        return (
            f"{question} Yes: to {sigma_deg:.2g} deg (1 sigma) after {wait_s:g} s at rest, if "
            f"its bias at switch-on is {_number(stated.gyro_bias)} deg/h as in params.yaml."
        )
    best = analysis.measured
    if wait_s := north.time_to_north_s(best, latitude_deg, limit_deg):
        sigma_deg = north.heading_sigma_deg(best, latitude_deg, wait_s)
        return (
            f"{question} Not with the figures in params.yaml, but this recording does not rule "
            f"it out: at best, to {sigma_deg:.2g} deg (1 sigma) after {wait_s:g} s at rest. Set "
            "imu.gyro_bias and imu.gyro_bias_instability from the datasheet and ask again."
        )
    level_rate = np.degrees(north.level_earth_rate(latitude_deg)) * 3600
    error = level_rate * np.radians(
        north.heading_sigma_deg(best, latitude_deg, north.DURATIONS_S[-1])
    )
    return (
        f"{question} No: north shows as {level_rate:.3g} deg/h of the Earth's rate, and these "
        f"gyros err by at least {_number(error)} deg/h, which leaves the heading beyond the limit "
        f"of {limit_deg:g} deg as long as the IMU only stands still."
    )


def _by_turning(analysis: Analysis) -> list[str]:
    config, latitude_deg = analysis.config, analysis.latitude_deg
    limit_deg, question = config.alignment.max_heading_sigma, "Can it find north by turning?"
    if abs(latitude_deg) > north.HIGHEST_LATITUDE_DEG:
        return textwrap.wrap(f"{question} No, not this near the pole. {_OTHER_HEADINGS}", _WIDTH)
    progress = turning.progress(config.sensor, latitude_deg)
    how = f"half a turn on the spot after every {STOP_S:g} s at rest"
    last = f"{progress.sigma_deg[-1]:.2g} deg after {_minutes(progress.time_s[-1])}"
    unsettled = "" if analysis.gyro.wander_is == "measured" else f" {_UNSETTLED}"
    needed_deg = limit_deg / turning.MARGIN
    if (needed_s := progress.time_to_s(needed_deg)) is None:
        text = (
            f"{question} No: with {how}, noise and bias instability leave at best {last}. To be "
            f"safely within the limit of {limit_deg:g} deg, it must reach {needed_deg:.2g} deg."
            f"{unsettled}"
        )
        at_rest = north.time_to_north_s(config.sensor, latitude_deg, limit_deg)
        return textwrap.wrap(text if at_rest else f"{text} {_OTHER_HEADINGS}", _WIDTH)
    text = (
        f"{question} Yes, whatever its bias at switch-on: to "
        f"{progress.sigma_after_deg(needed_s):.2g} deg (1 sigma) after {_minutes(needed_s)}, and "
        f"to {last}. Set alignment.method: gyrocompass, and make {how}.{unsettled}"
    )
    return [
        *textwrap.wrap(text, _WIDTH),
        "",
        f"{'heading sigma after':<32}" + "".join(f"{_minutes(t):>10}" for t in _TURNING_SHOWN_S),
        f"{'by turning, deg':<32}"
        + "".join(f"{_number(progress.sigma_after_deg(t)):>10}" for t in _TURNING_SHOWN_S),
    ]


def _minutes(time_s: float) -> str:
    return f"{time_s / 60:.0f} min"


def _north_table(analysis: Analysis) -> list[str]:
    config, latitude_deg = analysis.config, analysis.latitude_deg
    # No better than the figures in use but for their bias, which is the one that may be unfair.
    best = dataclasses.replace(config.sensor, gyro_bias=analysis.measured.gyro_bias)
    if not north.time_to_north_s(best, latitude_deg, config.alignment.max_heading_sigma):
        return []
    lines = ["", f"{'heading sigma after':<32}" + "".join(f"{t:>8g} s" for t in _SHOWN_S)]
    for label, sensor in ("with params.yaml", config.sensor), ("with only the bias seen", best):
        sigmas = (north.heading_sigma_deg(sensor, latitude_deg, t) for t in _SHOWN_S)
        lines.append(f"{label + ', deg':<32}" + "".join(f"{_number(s):>10}" for s in sigmas))
    return lines


def summary(analysis: Analysis) -> str:
    lines = [f"{analysis.duration_s:.0f} s at {analysis.rate_hz:.4g} Hz", "", *_figures(analysis)]
    lines += ["", *textwrap.wrap(north_verdict(analysis), _WIDTH), *_north_table(analysis), ""]
    lines += [*_by_turning(analysis), ""]
    for sentence in caveats(analysis):
        lines += textwrap.wrap(sentence, _WIDTH, initial_indent="- ", subsequent_indent="  ")
    return "\n".join(lines) + "\n"


def write_curves(path: Path, analysis: Analysis) -> None:
    """In seconds, rad/s and m/s^2."""
    gyro, accel = analysis.gyro_curve, analysis.accel_curve
    header = "tau,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z"
    rows = np.column_stack([gyro.tau_s, gyro.axes, accel.axes])
    np.savetxt(path, rows, "%.6g", ",", header=header, comments="")
