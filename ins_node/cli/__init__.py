"""The `ins` command. Each subcommand is a module with `configure(parser)` and `run(args)`.

Those modules import numpy and the rest inside `run`, so that help is instant.
"""

from __future__ import annotations

import argparse
import importlib
import os
import re
import sys
from collections.abc import Sequence
from contextlib import nullcontext

from ins_node import __version__
from ins_node.environment import extras as optional
from ins_node.environment import home
from ins_node.environment.collector import seldom_collecting
from ins_node.environment.interrupts import ending_as_interrupted
from ins_node.errors import InsError

_COMMANDS = (
    *("node", "replay", "export", "play", "demo", "simulate", "allan", "calibrate", "compare"),
    *("params", "doctor", "wait", "migrate", "extras", "compile"),
)
_WITH_ROS = ("node", "play", "doctor", "wait")
# A launch file adds these to whatever it starts, and they change nothing without a node.
_LAUNCH_WORDS = re.compile(r"--ros-args|-r|--remap|__(node|ns):=.*")
_ROS_PACKAGES = ("rclpy", "rcl_interfaces", "builtin_interfaces", "std_srvs")
_EXAMPLES = """examples:
  ins demo
  ins replay my_bag --out result
  ins node --config robot.yaml --ros-args -r imu/data_raw:=/imu
  ins COMMAND --help"""


def _parser() -> argparse.ArgumentParser:
    raw = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(
        prog="ins",
        description="Inertial navigation for ROS 2.",
        epilog=_EXAMPLES,
        formatter_class=raw,
    )
    parser.add_argument("--version", action="version", version=f"ins_node {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        module = importlib.import_module(f"ins_node.cli.{name}")
        summary, _, examples = (module.__doc__ or "").partition("\n\n")
        command = commands.add_parser(
            name, help=summary, description=summary, epilog=examples, formatter_class=raw
        )
        module.configure(command)
        command.set_defaults(run=module.run, command=name)
    return parser


def _missing(package: str) -> str:
    if package in _ROS_PACKAGES or package.endswith("_msgs"):
        return (
            f"This command needs ROS 2, and {package} cannot be imported. Source your ROS "
            "installation, or run `make setup` in the repository and use .venv/bin/ins."
        )
    return optional.missing(package)


def main(argv: Sequence[str] | None = None) -> int:
    try:
        with ending_as_interrupted():
            return _main(list(sys.argv[1:] if argv is None else argv))
    except KeyboardInterrupt:
        print("ins: interrupted", file=sys.stderr)
        return 130


def _main(words: list[str]) -> int:
    cut = words.index("--ros-args") if "--ros-args" in words else len(words)
    args = _parser().parse_args(words[:cut])
    args.ros_args = words[cut:]
    try:
        if args.command not in _WITH_ROS and not all(map(_LAUNCH_WORDS.fullmatch, args.ros_args)):
            raise InsError(
                f"`ins {args.command}` takes no --ros-args. "
                f"`ins {args.command} --help` shows its own flags, such as --config and --set."
            )
        optional.use()
        # Our matrices are small, and numpy's idle threads would spin on the other cores.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        if problem := home.replace_unwritable():
            print(f"warning: {problem}", file=sys.stderr)
        with nullcontext() if args.command in _WITH_ROS else seldom_collecting():
            args.run(args)
    except InsError as error:
        message = str(error)
    except ModuleNotFoundError as error:
        message = _missing((error.name or "").partition(".")[0])
    except AttributeError:
        if not (message := optional.why_transforms3d_fails() or ""):
            raise
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    else:
        return 0
    print(f"ins: error: {message}", file=sys.stderr)
    return 1
