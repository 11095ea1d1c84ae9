"""Watch the real node find north and navigate a simulated drive, over DDS on this machine.

examples:
  ins demo
  ins demo --rate 5 --out out/demo"""

from __future__ import annotations

import argparse
from pathlib import Path

from ins_node.cli import options
from ins_node.cli.compile import compile_once


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("out/demo"),
        metavar="DIR",
        help="for demo.png, which each run replaces (out/demo)",
    )
    parser.add_argument("--rate", type=options.positive, default=20.0, help="times real time (20)")
    parser.add_argument("--seed", type=int, default=0, help="of the sensor's errors (0)")
    parser.add_argument(
        "--no-node", action="store_true", help="play to a node that runs already, as in launch"
    )
    parser.add_argument("--rviz", action="store_true", help="wait for rviz before playing")


def run(args: argparse.Namespace) -> None:
    from ins_node.ros.demo import run_demo

    if not args.no_node:
        compile_once()
    run_demo(args.out, args.rate, abs(args.seed), start_node=not args.no_node, rviz=args.rviz)
