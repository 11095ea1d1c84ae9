"""Navigate through a bag or a CSV file, with no ROS, and write the results.

examples:
  ins replay my_bag --out result
  ins replay my_bag --smooth --out best
  ins replay imu.csv --gnss gnss.csv --set vehicle=wheeled --out result --export geojson
  ins replay my_bag --rate 10 --export parquet --config result/learnt.yaml --out again
  ins replay imu.csv.gz --config config/gyrocompass.yaml --set initial.latitude=34.2 \\
      --set initial.longitude=108.9 --out result"""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from typing import Any

from ins_node.analysis.report.words import fixed
from ins_node.cli import options
from ins_node.cli.compile import compiling_if_worth_it
from ins_node.cli.progress import progress_bar
from ins_node.errors import InsError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the results")
    options.add_config(parser)
    options.add_recording(parser)
    parser.add_argument(
        "--export",
        action="append",
        default=[],
        choices=["tum", "geojson", "mcap", "parquet"],
        help="also write the trajectory in this form; may be repeated",
    )
    parser.add_argument(
        "--rate",
        type=options.positive,
        metavar="HZ",
        help="write this many rows a second at most; default: one for each IMU sample",
    )
    parser.add_argument(
        "--smooth",
        action="store_true",
        help="write the best track that the whole recording allows, and not the node's own",
    )
    parser.add_argument("--no-report", action="store_true", help="do not write report.html")
    options.add_overwrite(parser)


def run(args: argparse.Namespace) -> None:
    from ins_node.config.parameters import Config, wanted_inputs
    from ins_node.formats.recording import account
    from ins_node.replay import learnt
    from ins_node.replay.run import replay

    parameters = options.parameters(args) | options.switched_on(args)
    config = Config.from_parameters(parameters)
    recording = options.recording(args, wanted_inputs(config), config)
    for name, unit in recording.units.items():
        if parameters.setdefault(name, unit) != unit:
            raise InsError(f"The file's header says {unit}, but {name} is {parameters[name]}.")
    with progress_bar("Replaying") as bar, compiling_if_worth_it(bar) as progress:
        summary = replay(
            recording,
            Config.from_parameters(parameters),
            args.out,
            exports=args.export,
            rate_hz=args.rate,
            smooth=args.smooth,
            report=not args.no_report,
            overwrite=args.overwrite,
            other_inputs=[args.config],
            progress=progress,
            step=bar.begin,
        )
    for warning in summary["warnings"]:
        options.warn(warning)
    print(account.as_text(summary["formats"]))
    print(_in_short(summary) + f"\nResults    {args.out}")
    if summary.get("imu_late_s"):
        print(f"Smoothed   on the fixes' clock: the IMU is {summary['imu_late_s']:.3f} s late")
    if summary["learnt"]:
        print(f"Learnt     {', '.join(summary['learnt'])}, in {args.out / learnt.FILE_NAME}")
    if not args.no_report:
        print(f"Report     {args.out / 'report.html'}")


def _in_short(summary: dict[str, Any]) -> str:
    alignment, end, samples = summary["alignment"], summary["end"], summary["samples"]
    tilt = f"roll {fixed(alignment['roll'], 3)} deg, pitch {fixed(alignment['pitch'], 3)} deg"
    heading = "heading arbitrary"
    if alignment["heading_source"] != "none":
        heading = "heading {heading:.2f} +/- {heading_sigma:.2f} deg ({heading_source})"
    north, east, _ = end["position_ned"]
    where = f"{fixed(north, 1)} m north and {fixed(east, 1)} m east of the origin"
    sigma = f"+/- {math.hypot(*end['sigma_position_ned'][:2]):.2f} m"
    aids = ", ".join(f"{name} {aid['used']}" for name, aid in summary["aids"].items())
    return "\n".join(
        [
            f"Aligned    {tilt}, {heading.format(**alignment)}",
            f"Ended      {where}, {sigma}" if end["position_known"] else "Ended      position lost",
            "Samples    {read} read, {dropped} dropped".format(**samples),
            f"Aids used  {aids or 'none'}",
        ]
    )
