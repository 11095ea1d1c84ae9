"""Compile the numerical code now, so that the first run does not have to.

examples:
  ins compile        once after installing or upgrading; it takes about a minute"""

from __future__ import annotations

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_TRIAL_S = 2.0  # in plain Python, before its pace so far is trusted to predict the rest
_COMPILING_S = (
    30.0  # a job with more left compiles: under the minute that takes, as later runs gain
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quiet", action="store_true", help="say nothing if it is done already")


def compile_once() -> None:
    from ins_node.replay import warm_up

    if not warm_up.is_quick():
        print("Compiling the numerical code. This takes about a minute, once.", file=sys.stderr)
        warm_up.warm_up()


@contextmanager
def compiling_if_worth_it() -> Iterator[Callable[[float], None]]:
    """With nothing compiled yet, a short job is over sooner in plain Python.

    Yields a function to call with the fraction done, which compiles once the job proves long.
    """
    from ins_node._compiled import run_plain
    from ins_node.replay import warm_up

    began, undecided = time.monotonic(), not warm_up.is_quick()

    def check(fraction: float) -> None:
        nonlocal undecided
        spent_s = time.monotonic() - began
        if undecided and spent_s > _TRIAL_S and spent_s * (1 - fraction) > _COMPILING_S * fraction:
            undecided = False
            run_plain(False)
            compile_once()

    run_plain(undecided)
    try:
        yield check
    finally:
        run_plain(False)


def run(args: argparse.Namespace) -> None:
    from ins_node._compiled import cache_folder, why_no_numba

    compile_once()
    if not args.quiet:
        why = why_no_numba()
        print(
            f"It runs as plain Python, because {why}." if why else f"Compiled, in {cache_folder()}"
        )
