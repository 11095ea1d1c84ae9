"""Options that several commands share."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ins_node.aids import registry
from ins_node.config.presets import config_file
from ins_node.errors import InsError

if TYPE_CHECKING:
    from ins_node.config.parameters import Config
    from ins_node.formats.recording.reader import Recording


def _config_file(text: str) -> Path:
    try:
        return config_file(text)
    except InsError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        type=_config_file,
        metavar="FILE",
        help="a ROS parameter file, or a preset that `ins params --presets` lists",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="set one parameter, over the file; VALUE is YAML",
    )


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def parameters(args: argparse.Namespace) -> dict[str, Any]:
    from ins_node.config.parameter_file import ParameterFile, parse_assignments

    from_file = {}
    if args.config:
        file = ParameterFile(args.config)
        from_file = file.values(warn)
        for message in file.mixed_lists():
            warn(message)
    return from_file | parse_assignments(args.set)


def config(args: argparse.Namespace) -> Config:
    from ins_node.config.parameters import Config

    return Config.from_parameters(parameters(args))


def add_overwrite(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results")


def add_columns(parser: argparse.ArgumentParser, table: str, more: str = "") -> None:
    parser.add_argument(
        "--columns",
        default="",
        metavar="MAP",
        help=f"the columns of {table}, as in 'time=millis [ms], NAME=COLUMN [UNIT]'{more}",
    )


class _NextSource(argparse.Action):
    """A flag that is given again feeds the next source of its kind, where a kind has several."""

    def __call__(self, parser: Any, args: Any, value: Any, flag: str | None = None) -> None:
        key, _, part = self.dest.rpartition("_")
        keys = [
            key,
            *(
                each
                for each in registry.inputs()
                if each.rpartition("_")[0] == key and each[-1].isdigit()
            ),
        ]
        free = [each for each in keys if getattr(args, f"{each}_{part}") is None]
        if len(keys) > 1 and not free:
            parser.error(f"{flag} can be given {len(keys)} times at most")
        setattr(args, f"{(free or keys)[0]}_{part}", value)


def add_recording(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input",
        type=Path,
        metavar="INPUT",
        help="a bag, an IMU table, or a logger's file, folder or zip",
    )
    add_columns(parser, "INPUT", "; --gnss-columns and its like do the same for the other tables")
    for key, given in registry.inputs().items():
        if table := given.table:
            parser.add_argument(
                f"--{table.flag}",
                action=_NextSource,
                type=Path,
                dest=f"{key}_table",
                metavar="FILE",
                help=f"a file of {table.help}" if given.number == 1 else argparse.SUPPRESS,
            )
            parser.add_argument(
                f"--{table.flag}-columns", dest=f"{key}_columns", help=argparse.SUPPRESS
            )
    group = parser.add_argument_group(
        "topics of a bag",
        "Needed where a bag has several of one type. `none` turns an aid off. Give one of these "
        "flags, or a file's, again for a further source of that kind.",
    )
    group.add_argument("--imu-topic", metavar="TOPIC")
    for key, given in registry.inputs().items():
        group.add_argument(
            f"--{key.replace('_', '-')}-topic",
            action=_NextSource,
            metavar="TOPIC",
            help=None if given.number == 1 else argparse.SUPPRESS,
        )


def recording(
    args: argparse.Namespace, aids: Collection[str] | None, config: Config | None = None
) -> Recording:
    from ins_node.formats.recording.reader import open_recording

    topics = {
        name: topic
        for name in ("imu", *registry.inputs())
        if (topic := getattr(args, f"{name}_topic"))
    }
    tables = {key: getattr(args, f"{key}_table", None) for key in registry.inputs()}
    columns = {key: getattr(args, f"{key}_columns", "") for key in registry.inputs()}
    columns["imu"] = args.columns
    return open_recording(
        args.input, topics=topics, aids=aids, columns=columns, config=config, **tables
    )


def switched_on(args: argparse.Namespace) -> dict[str, bool]:
    named = [
        key
        for key in registry.inputs()
        if getattr(args, f"{key}_table", None)
        or getattr(args, f"{key}_topic") not in (None, "none")
    ]
    return registry.switches(named)


def positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"{text} is not above 0")
    return float(text)
