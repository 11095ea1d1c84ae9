"""Check this machine and a live robot, and suggest the parameters and the launch line.

examples:
  ins doctor                      with the robot's drivers running, and the robot standing still
  ins doctor --out robot.yaml     also write the parameters
  ins doctor --no-robot           only the installation"""

from __future__ import annotations

import argparse
from pathlib import Path

from ins_node.cli import options
from ins_node.doctor.advice import NOTE, Advice
from ins_node.errors import InsError


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--seconds", type=options.positive, default=5.0, help="how long to listen; default: 5")
    add("--no-robot", action="store_true", help="check only the installation")
    add("--out", type=Path, metavar="FILE", help="write the parameters to this file")
    options.add_overwrite(parser)


def run(args: argparse.Namespace) -> None:
    from ins_node.doctor import machine

    if args.out and args.out.exists() and not args.overwrite:
        raise InsError(f"{args.out} exists. Choose another name, or add --overwrite.")
    installation, robot = Advice(), Advice()
    can_run = [machine.check_python(installation), machine.check_ros(installation)]
    print(f"This machine\n{installation.text()}", flush=True)
    if all(can_run) and not args.no_robot:
        _examine(robot, args)
    if count := installation.problems + robot.problems:
        raise InsError(f"{count} of the checks found a problem that must be mended first.")


def _examine(advice: Advice, args: argparse.Namespace) -> None:
    from ins_node.config.launch_line import launch_line
    from ins_node.config.parameter_writer import as_yaml, write_parameter_file
    from ins_node.doctor.robot import check_robot
    from ins_node.ros.listening import listen

    print(f"\nThe robot, over {args.seconds:g} s", flush=True)
    if topics := listen(args.seconds, args.ros_args):
        check_robot(topics, advice)
    else:
        advice.say(NOTE, "No robot is heard. Start its drivers, and check ROS_DOMAIN_ID.")
    print(advice.text())
    # ROS refuses a section with nothing in it, and this is the one to look at next.
    parameters = {"imu.grade": "consumer"} | advice.parameters
    if args.out:
        write_parameter_file(args.out, parameters, ["From `ins doctor`."])
    file = args.out or Path("robot.yaml")
    print(f"\nThe parameters, {'written to' if args.out else 'to be saved as'} {file}")
    print(as_yaml(parameters))
    print(launch_line({"params_file": str(file)} | advice.arguments), flush=True)
