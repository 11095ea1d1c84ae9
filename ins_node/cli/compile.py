"""Compile the numerical code now, so that the first run does not have to.

examples:
  ins compile        once after installing or upgrading; it takes about a minute"""

from __future__ import annotations

import argparse
import sys


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quiet", action="store_true", help="say nothing if it is done already")


def compile_once() -> None:
    from ins_node.wire import warm_up

    if not warm_up.is_quick():
        print("Compiling the numerical code. This takes about a minute, once.", file=sys.stderr)
        warm_up.warm_up()


def run(args: argparse.Namespace) -> None:
    from ins_node._compiled import COMPILED, cache_folder

    compile_once()
    if not args.quiet:
        print(f"Compiled, in {cache_folder()}" if COMPILED else "Without numba, it runs as Python.")
