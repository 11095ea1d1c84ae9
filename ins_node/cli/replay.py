"""Navigate through a bag or a CSV file, with no ROS, and write the results.

examples:
  ins replay my_bag --out result
  ins replay my_bag --smooth --out best
  ins replay bags/* --smooth --out results
  ins replay imu.csv --gnss gnss.csv --set vehicle=wheeled --out result --export geojson
  ins replay my_bag --rate 10 --export parquet --config result/learnt.yaml --out again
  ins replay imu.csv.gz --config config/gyrocompass.yaml --set initial.latitude=34.2 \\
      --set initial.longitude=108.9 --out result"""

from __future__ import annotations

import argparse
import math
import os
from pathlib import Path
from typing import Any

from ins_node.aids import registry
from ins_node.analysis.report.words import fixed
from ins_node.cli import options
from ins_node.cli.compile import compile_once, compiling_if_worth_it
from ins_node.cli.progress import progress_bar
from ins_node.errors import InsError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the results")
    options.add_config(parser)
    options.add_recording(parser)
    parser.add_argument(
        "more",
        type=Path,
        nargs="*",
        metavar="INPUT",
        help="more of them: each gets a folder in DIR",
    )
    parser.add_argument(
        "--jobs", type=int, metavar="N", help="at once; default: half the cores, or 2"
    )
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
    from ins_node.replay.run import replay, with_units

    if args.more:
        return _run_several(args)
    parameters = options.parameters(args) | options.switched_on(args)
    config = Config.from_parameters(parameters)
    recording = options.recording(args, wanted_inputs(config), config)
    config = Config.from_parameters(with_units(parameters, recording))
    with progress_bar("Replaying") as bar, compiling_if_worth_it(bar) as progress:
        summary = replay(
            recording,
            config,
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


def _shared_flags(args: argparse.Namespace) -> list[str]:
    given = [("config", args.config), ("rate", args.rate), ("columns", args.columns)]
    given += [("set", each) for each in args.set] + [("export", each) for each in args.export]
    for key in ("imu", *registry.inputs()):
        if getattr(args, f"{key}_table", None) or getattr(args, f"{key}_columns", None):
            raise InsError(f"A table of {key} belongs to one recording. Replay each by itself.")
        given.append((f"{key.replace('_', '-')}-topic", getattr(args, f"{key}_topic")))
    switches = {"--smooth": args.smooth, "--no-report": args.no_report}
    switches["--overwrite"] = args.overwrite
    flags = [f"--{name}={value}" for name, value in given if value]
    return flags + [flag for flag, is_on in switches.items() if is_on]


def _run_several(args: argparse.Namespace) -> None:
    from ins_node.formats.output_folder import staged
    from ins_node.replay import batch

    inputs, flags = [args.input, *args.more], _shared_flags(args)
    if args.jobs is not None and args.jobs < 1:
        raise InsError("--jobs must be 1 or more.")
    jobs = args.jobs or max((os.cpu_count() or 1) // 2, 2)  # each replay keeps two cores busy
    if options.config(args).memory.file is not None:
        jobs = 1  # each goes on from the one before
    batch.folder_names(inputs)
    with staged(args.out, [batch.FILE_NAME], args.overwrite, inputs) as scratch:
        compile_once()
        with progress_bar(f"Replaying {len(inputs)} recordings") as bar:
            outcomes = batch.replay_all(inputs, args.out, flags, jobs, bar)
        batch.write_verdicts(scratch / batch.FILE_NAME, outcomes)
    width = max(len(name) for name in ("Recording", *(each.recording for each in outcomes)))
    header = "Recording", "", "Level", "Warnings", "Verdict"
    for recording, _, level, warnings, message in (header, *outcomes):
        print(f"{recording:<{width}}  {level:<6}  {warnings:>8}  {message}")
    print(f"Results in {args.out}, and this table in {args.out / batch.FILE_NAME}")
    if failed := sum(each.level == batch.FAILED for each in outcomes):
        raise InsError(f"{failed} of the {len(outcomes)} recordings gave no result.")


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
