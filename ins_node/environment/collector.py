"""Python's garbage collector, for commands that run to their end and meet no deadline."""

from __future__ import annotations

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

_OBJECTS = 500_000  # between collections: more than imports make. 700 cost a tenth of a replay


@contextmanager
def seldom_collecting() -> Iterator[None]:
    usual = gc.get_threshold()
    gc.set_threshold(_OBJECTS)
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)  # else all of numba is searched for cycles on the way out
    try:
        yield
    finally:
        gc.set_threshold(*usual)
