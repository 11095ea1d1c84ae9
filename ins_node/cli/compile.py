"""Compile the numerical code now, so that the first run does not have to.

examples:
  ins compile        once after installing or upgrading; it takes a minute or two"""

from __future__ import annotations

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ins_node.cli.progress import Bar, progress_bar
from ins_node.errors import InsError

_TRIAL_S = 2.0  # in plain Python, before its pace so far is trusted to predict the rest
_WORTH_COMPILING_S = 60.0  # left to do: somewhat less than compiling takes, since later runs gain
_NOTABLE_S = 5.0  # left to do: a shorter wait needs no explaining
_SHORT = "this will be over sooner than compiling. `ins compile` makes later runs faster"
_COMPILING = "Compiling the numerical code. This takes a minute or two, once."


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quiet", action="store_true", help="say nothing if it is done already")


def _needs_compiling() -> bool:
    from ins_node.replay import warm_up

    if warm_up.is_quick():
        return False
    if damage := warm_up.discard_damage():
        print(f"warning: {damage} It has to be compiled again.", file=sys.stderr)
    return True


def compile_once() -> None:
    if _needs_compiling():
        with progress_bar("Compiling") as bar:
            _compile(bar)


def _compile(bar: Bar) -> None:
    from ins_node._compiled import wait_is_explained
    from ins_node.replay import warm_up

    label = bar.label
    print(_COMPILING, file=sys.stderr)
    wait_is_explained()
    bar.begin("Compiling")
    warm_up.warm_up()
    bar.begin(label)


@contextmanager
def compiling_if_worth_it(bar: Bar) -> Iterator[Callable[[float], None]]:
    """With nothing compiled yet, a short job is over sooner in plain Python.

    Yields a function to call with the fraction done. It moves the bar, compiles once the job
    proves long, and says why where the job goes on slowly.
    """
    from ins_node._compiled import run_plain, running_compiled, why_no_numba

    can_compile = _needs_compiling()
    began, explained = time.monotonic(), False

    def progress(fraction: float) -> None:
        nonlocal can_compile, explained
        bar(fraction)
        if running_compiled() or (spent_s := time.monotonic() - began) < _TRIAL_S:
            return
        left_s = spent_s * (1 - fraction) / max(fraction, 1e-6)
        if can_compile and left_s > _WORTH_COMPILING_S:
            can_compile, explained = False, True
            run_plain(False)
            _compile(bar)
        elif not explained and left_s > _NOTABLE_S:
            explained = True
            why = _SHORT if can_compile else why_no_numba() or "numba failed"
            print(f"Running as plain Python, because {why}.", file=sys.stderr)

    run_plain(can_compile)
    try:
        yield progress
    finally:
        run_plain(False)


def run(args: argparse.Namespace) -> None:
    from ins_node._compiled import code_cache, running_compiled, why_no_numba

    compile_once()
    if why := why_no_numba():
        outcome = f"It runs as plain Python, because {why}."
    elif not running_compiled():
        raise InsError("numba could not compile it, so it runs as plain Python.")
    elif not code_cache().is_complete():
        raise InsError(f"It was compiled, but {code_cache().folder} does not hold all of it.")
    else:
        outcome = f"Compiled, in {code_cache().folder}"
    if not args.quiet:
        print(outcome)
