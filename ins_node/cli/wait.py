"""Wait until the node says on ins/ready that the robot may drive.

examples:
  ins wait && ros2 launch my_robot mission.launch.py
  ins wait --timeout 120 --ros-args -r __ns:=/robot1"""

from __future__ import annotations

import argparse

from ins_node.cli import options


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--timeout", type=options.positive, metavar="SECONDS", help="fail after this long"
    )


def run(args: argparse.Namespace) -> None:
    from ins_node.ros.waiting import wait_until_ready

    wait_until_ready(args.timeout, args.ros_args)
    print("Ready to drive.")
