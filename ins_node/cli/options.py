"""Options that several commands share."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ins_node.navigator.config import Config


def add_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, metavar="FILE", help="a ROS parameter file")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="set one parameter, over the file; VALUE is YAML",
    )


def parameters(args: argparse.Namespace) -> dict[str, Any]:
    from ins_node.navigator.parameter_file import parse_assignments, read_parameter_file

    from_file = read_parameter_file(args.config) if args.config else {}
    return from_file | parse_assignments(args.set)


def config(args: argparse.Namespace) -> Config:
    from ins_node.navigator.config import Config

    return Config.from_parameters(parameters(args))


def add_overwrite(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results")
