"""Measure a trajectory's errors against a reference or fixes.

examples:
  ins compare result sim/truth.csv
  ins compare result/trajectory.csv rtk_fixes.csv --out result
  ins compare result my_bag --gnss-topic /rtk/fix --out errors
  ins compare result groundtruth.txt --align fit"""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from ins_node.cli import options
from ins_node.errors import InsError

if TYPE_CHECKING:
    from collections.abc import Callable

    from ins_node.analysis.compare.differences import Comparison

_FILES = ("compare.png", "compare.json")
_LARGEST_OFFSET_S = 4e9  # more than Unix time, yet a stamp plus it fits 64 bits of nanoseconds


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("trajectory", type=Path, metavar="TRAJECTORY", help="a trajectory.csv, or its folder")
    add("reference", type=Path, metavar="REFERENCE", help="a file, a replay's folder, or a bag")
    add("--out", type=Path, metavar="DIR", help="for compare.json and compare.png")
    add("--time-offset", type=float, default=0.0, metavar="S", help="add to the reference's times")
    add("--pass", type=int, dest="which", metavar="N", help="where time steps back; default: 1")
    add("--gnss-topic", metavar="TOPIC", help="for a bag with several topics of fixes")
    add(
        "--align",
        choices=["none", "start", "fit"],
        help="turn and move the reference to agree at the start, or as well as it can throughout",
    )
    options.add_columns(parser, "REFERENCE")
    options.add_overwrite(parser)


def run(args: argparse.Namespace) -> None:
    if not abs(args.time_offset) < _LARGEST_OFFSET_S:
        raise InsError(f"--time-offset must be within {_LARGEST_OFFSET_S:g} s of zero.")

    from ins_node.analysis.compare import figures, series
    from ins_node.formats.output_folder import staged

    paths = series.locate(args.trajectory), series.locate(args.reference)
    warnings: list[str] = []
    comparison = _compared(args, *paths, warnings.append)
    result = {
        "format_version": figures.FORMAT_VERSION,
        "trajectory": str(paths[0]),
        "reference": str(paths[1]),
        **figures.figures(comparison),
        "warnings": list(dict.fromkeys(warnings)),
    }
    if args.out:
        from ins_node.analysis.compare.plot import write_plot

        with staged(args.out, _FILES, args.overwrite, paths) as folder:
            write_plot(folder / "compare.png", comparison, *map(str, paths))
            text = json.dumps(result, indent=2, allow_nan=False)
            (folder / "compare.json").write_text(text + "\n", encoding="ascii")
    for warning in result["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)
    print(figures.as_text(result))
    if args.out:
        print(f"Wrote {' and '.join(_FILES)} to {args.out}")


def _compared(
    args: argparse.Namespace, own_path: Path, true_path: Path, warn: Callable[[str], None]
) -> Comparison:
    from ins_node.analysis.compare import differences, series

    own_passes = series.passes(series.read_trajectory(own_path, warn))
    own_ns = int(own_passes[0]["time"][0])
    reference = series.read_reference(true_path, args.gnss_topic, args.columns, own_ns, warn)
    which = 1 if args.which is None else args.which
    if not 1 <= which <= len(own_passes):
        raise InsError(f"--pass must be from 1 to {len(own_passes)} for {own_path}.")
    if len(own_passes) > 1 and args.which is None:
        warn(f"{own_path} has {len(own_passes)} passes. This is the first; --pass chooses another.")
    if len(true_passes := series.passes(reference)) == len(own_passes):
        reference = true_passes[which - 1]
    reference["time"] = reference["time"] + round(args.time_offset * 1e9)
    trajectory = series.in_order(own_passes[which - 1])
    return differences.compare(trajectory, series.in_order(reference), warn, args.align)
