"""Measure an IMU's noise from a recording at rest, and say whether it can find north.

examples:
  ins allan still_bag --latitude 48.1 --out noise
  ins allan imu.csv --start 600 --config robot.yaml --out noise
  ins allan imu.csv --set imu.gyro_bias=0.5 --out noise
"""

from __future__ import annotations

import argparse
import math
from pathlib import Path

from ins_node.cli import options
from ins_node.cli.progress import progress_bar
from ins_node.errors import InsError

_FILES = ("allan.png", "allan.csv", "summary.txt", "params.yaml")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=Path, metavar="INPUT", help="a bag or an IMU CSV")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder to write")
    add("--latitude", type=float, metavar="DEG", help="of the recording; default: initial.latitude")
    add("--start", type=float, default=0.0, metavar="S", help="seconds after the first sample")
    add("--end", type=float, default=math.inf, metavar="S", help="likewise; default: the last")
    add("--imu-topic", default="", metavar="TOPIC", help="for a bag with several IMUs")
    options.add_config(parser)
    options.add_columns(parser, "INPUT")
    options.add_overwrite(parser)


def run(args: argparse.Namespace) -> None:
    if args.latitude is not None and not -90 <= args.latitude <= 90:
        raise InsError(f"--latitude must be from -90 to 90 deg, not {args.latitude:g}.")
    if not 0 <= args.start < args.end:
        raise InsError("--start must be 0 or more, and less than --end.")

    import allantools  # noqa: F401  (if it is missing, say so before reading for minutes)

    from ins_node.analysis.allan import analysis, plot, rest, samples, summary
    from ins_node.config.parameter_writer import write_parameter_file
    from ins_node.config.parameters import Config
    from ins_node.formats.output_folder import staged
    from ins_node.formats.recording.reader import open_recording

    given = options.parameters(args)
    recording = open_recording(
        args.input, topics={"imu": args.imu_topic}, aids=(), columns={"imu": args.columns}
    )
    config = Config.from_parameters(recording.units | given)
    latitude_deg = config.initial.latitude if args.latitude is None else args.latitude
    with staged(args.out, _FILES, args.overwrite, [*recording.paths, args.config]) as folder:
        with progress_bar("Reading") as show:
            time_s, rows = samples.read_samples(recording, config.imu, args.start, args.end, show)
        result = analysis.analyse(rest.at_rest(time_s, rows), given, latitude_deg)
        result.warnings[:0] = recording.warnings
        text = summary.summary(result)
        plot.write_plot(folder / "allan.png", result, str(args.input))
        summary.write_curves(folder / "allan.csv", result)
        (folder / "summary.txt").write_text(text, encoding="utf-8", errors="replace")
        source = f"From `ins allan`, on {result.duration_s:.0f} s at rest. See summary.txt."
        write_parameter_file(folder / "params.yaml", result.parameters, [source])
    print(f"{text}\nWrote {', '.join(_FILES)} to {args.out}")
