"""Print the parameters with their meanings, or a commented file to start from.

examples:
  ins params gnss
  ins params --presets
  ins params --config wheeled_outdoor --template > robot.yaml"""

from __future__ import annotations

import argparse

from ins_node.cli import options
from ins_node.config import presets


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "words", nargs="*", metavar="WORD", help="only names that hold one of these"
    )
    options.add_config(parser)
    what = parser.add_mutually_exclusive_group()
    what.add_argument("--template", action="store_true", help="print a commented parameter file")
    what.add_argument("--presets", action="store_true", help="list the names that --config takes")


def run(args: argparse.Namespace) -> None:
    from ins_node.config import listing

    if args.presets:
        for name, path in presets.shipped().items():
            print(f"{name:<21} {presets.purpose(path)}")
        return
    show = listing.as_template if args.template else listing.as_list
    print(show(options.parameters(args), args.words))
