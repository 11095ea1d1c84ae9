"""Run the ROS 2 node.

examples:
  ins node --ros-args -r imu/data_raw:=/imu
  ins node --config config/wheeled_outdoor.yaml --set imu.grade=industrial
  ins node --ros-args --params-file robot.yaml -r __ns:=/robot1"""

from __future__ import annotations

import argparse

from ins_node.cli import options


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)


def run(args: argparse.Namespace) -> None:
    import os
    import signal

    # A launch system stops a node with either, at any moment. Until ROS starts, nothing needs
    # tidying, and an exception could be lost in an import.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, frame: os._exit(0))
    from ins_node.ros.spin import run_node

    run_node(options.parameters(args), args.ros_args)
