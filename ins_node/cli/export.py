"""Write the track of a replay for another program: any frame, any times, any grid.

examples:
  ins export result --to track.kml --rate 1
  ins export result --frame camera --at pictures.csv --crs EPSG:32632 --to poses.csv
  ins export result --lever-arm 1.2 0 0.9 --mount-rpy 0 15 0 --to lidar.sbet"""

from __future__ import annotations

import argparse
import functools
import math
from pathlib import Path

from ins_node.cli import options
from ins_node.cli.progress import progress_bar
from ins_node.errors import InsError

_MOST_RATE_HZ, _LARGEST = 1e5, 1e4  # beyond any sensor; in metres or degrees


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    three = functools.partial(add, nargs=3, type=float)
    add("result", type=Path, metavar="RESULT", help="a folder from `ins replay`, or its track")
    formats = "by its ending: .csv, .tum, .kml, .gpx, .nmea or .sbet"
    add("--to", type=Path, required=True, metavar="FILE", help=formats)
    add("--frame", metavar="NAME", help="a frame in the recording's static TF; default: base_link")
    add("--tf", type=Path, metavar="BAG", help="for --frame; default: the bag that was replayed")
    three("--lever-arm", metavar=("X", "Y", "Z"), help="of the frame in base_link, in m")
    three("--mount-rpy", metavar=("R", "P", "Y"), help="as a URDF joint, but in degrees")
    times = parser.add_mutually_exclusive_group().add_argument
    times("--at", type=Path, metavar="FILE", help="a table with a column time, and perhaps name")
    times("--rate", type=options.positive, metavar="HZ", help="default: the track's own rows")
    options.add_columns(parser, "the table of times")
    add("--allow-missing", action="store_true", help="go on where some times have no pose")
    add("--crs", metavar="EPSG:N", help="coordinates in this system, and headings from grid north")
    add("--height", choices=["ellipsoid", "geoid"], default="ellipsoid", help="default: ellipsoid")
    add("--pass", type=int, dest="pass_number", metavar="N", help="where time steps back; from 1")
    options.add_overwrite(parser)


def _check(args: argparse.Namespace) -> None:
    if args.frame and (args.lever_arm or args.mount_rpy):
        raise InsError("Give either --frame, or --lever-arm and --mount-rpy.")
    if args.tf and not args.frame:
        raise InsError("--tf needs --frame.")
    if not math.hypot(*(args.lever_arm or ()), *(args.mount_rpy or ())) < _LARGEST:
        raise InsError("--lever-arm and --mount-rpy take finite numbers, in metres and degrees.")
    if (args.rate or 0.0) > _MOST_RATE_HZ:
        raise InsError(f"--rate must be {_MOST_RATE_HZ:g} Hz at most.")
    if args.pass_number is not None and args.pass_number < 1:
        raise InsError("--pass counts from 1.")


def run(args: argparse.Namespace) -> None:
    from ins_node.cli.compile import compiling_if_worth_it
    from ins_node.export.events import read_events
    from ins_node.export.result import Result
    from ins_node.export.run import Request, export
    from ins_node.geometry.vector import ZERO
    from ins_node.intake.frames import Pose
    from ins_node.intake.mounting import turn_of

    _check(args)
    warnings: dict[str, None] = {}  # each once, in order
    result, warn = Result(args.result), warnings.setdefault
    with progress_bar("Exporting") as bar, compiling_if_worth_it(bar) as progress:
        x, y, z = args.lever_arm or ZERO
        given = Pose((x, y, z), turn_of(args.mount_rpy or ZERO))
        request = Request(
            args.to,
            result.frame(args.frame, args.tf) if args.frame else given,
            args.frame or "",
            read_events(args.at, args.columns, warn) if args.at else None,
            args.rate,
            args.crs,
            args.height == "geoid",
            args.allow_missing,
            args.pass_number,
            args.overwrite,
            [args.at, args.tf],
        )
        count = export(result, request, warn, progress)
    for warning in warnings:
        options.warn(warning)
    print(f"Wrote {count} poses to {args.to}")
