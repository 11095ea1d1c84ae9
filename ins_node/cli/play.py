"""Publish a bag or CSV files on the node's input topics, where `ros2 bag play` is absent.

examples:
  ins play my_bag
  ins play imu.csv.gz --gnss gnss.csv --rate 10 --clock
  ins play my_bag --set heading.driver=nmea_navsat_driver
  ins play my_bag --ros-args -r __ns:=/robot1"""

from __future__ import annotations

import argparse
import math

from ins_node.aids.drivers.table import DRIVERS
from ins_node.cli import options
from ins_node.cli.progress import progress_bar
from ins_node.errors import InsError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rate", type=options.positive, default=1.0, help="times real time (1)")
    parser.add_argument("--clock", action="store_true", help="publish /clock too")
    parser.add_argument(
        "--wait",
        type=float,
        default=30.0,
        metavar="SECONDS",
        help="how long to wait for a subscriber to the IMU (30); 0 plays at once",
    )
    add = parser.add_argument
    add("--start", type=float, default=0.0, metavar="S", help="seconds after the first sample")
    add("--end", type=float, default=math.inf, metavar="S", help="likewise; default: the last")
    options.add_config(parser)
    options.add_recording(parser)


def run(args: argparse.Namespace) -> None:
    from ins_node.ros.player import play_recording

    if not args.start < args.end:
        raise InsError("--start must be less than --end.")
    recording = options.recording(args, None, options.config(args))
    for note in recording.notes:
        print(note, flush=True)
    for name, value in recording.parameters.items():
        if any(driver.latched and driver.name == value for driver in DRIVERS):
            print(f"For a pose that comes while it aligns, the node needs {name}: {value}.")
    said = list(recording.warnings)
    for warning in said:
        options.warn(warning)
    with progress_bar("Playing") as progress:
        count = play_recording(
            recording,
            args.rate,
            args.clock,
            args.wait,
            (args.start, args.end),
            args.ros_args,
            progress,
        )
    for warning in recording.warnings[len(said) :]:
        options.warn(warning)
    print(f"Played {count} IMU samples.")
