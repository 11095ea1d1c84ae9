"""Fit a magnetometer's hard and soft iron from a recording in which it turns.

examples:
  ins calibrate turning_bag --out compass
  ins calibrate imu.csv --mag mag.csv --config robot.yaml --start 30 --out compass
"""

from __future__ import annotations

import argparse
import math
from pathlib import Path

from ins_node.cli import options
from ins_node.cli.progress import progress_bar
from ins_node.errors import InsError

_FILES = ("calibration.png", "summary.txt", "params.yaml")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the folder to write")
    add("--start", type=float, default=0.0, metavar="S", help="seconds after the first reading")
    add("--end", type=float, default=math.inf, metavar="S", help="likewise; default: the last")
    options.add_config(parser)
    options.add_recording(parser)
    options.add_overwrite(parser)


def run(args: argparse.Namespace) -> None:
    if not 0 <= args.start < args.end:
        raise InsError("--start must be 0 or more, and less than --end.")

    from ins_node.analysis.calibration import fit, plot, readings, summary
    from ins_node.config.parameter_writer import write_parameter_file
    from ins_node.config.parameters import Config
    from ins_node.formats.output_folder import staged

    given = options.parameters(args)
    config = Config.from_parameters(given)
    needs_place = config.initial.latitude is None
    recording = options.recording(args, ("mag", "gnss") if needs_place else ("mag",))
    with staged(args.out, _FILES, args.overwrite, [*recording.paths, args.config]) as folder:
        with progress_bar("Reading") as show:
            read = readings.read(recording, config, (args.start, args.end), show)
        found, notes = summary.completed(fit.fit(read.fields), read)
        text = summary.summary(found, read, [*recording.warnings, *notes])
        plot.write_plot(folder / "calibration.png", found, str(args.input))
        (folder / "summary.txt").write_text(text, encoding="utf-8", errors="replace")
        source = "With the magnetometer's iron, from `ins calibrate`. See summary.txt."
        write_parameter_file(folder / "params.yaml", given | summary.parameters(found), [source])
    print(f"{text}\nWrote {', '.join(_FILES)} to {args.out}")
