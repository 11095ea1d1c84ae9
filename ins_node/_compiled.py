"""The compiled path: numba where it can be imported, plain Python where it cannot.

Kernels work on floats, tuples and records, which both run quickly. INS_NODE_NO_NUMBA=1 forces
plain Python.
"""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from ins_node._types import Array

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _import_numba() -> Any:
    if os.environ.get("INS_NODE_NO_NUMBA", "0") != "0":
        return None
    try:
        import numba
    except Exception:  # a numba built for another numpy fails in many ways
        return None
    return numba


_numba = _import_numba()
COMPILED = _numba is not None


@cache
def _cache_folder() -> str:
    """A folder per version of the kernels: numba misses changes in a callee's file."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"ins_node._compiled import" in source:
            digest.update(source)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = os.environ.get("NUMBA_CACHE_DIR") or os.path.join(home, "ins_node")
    return os.path.join(root, digest.hexdigest()[:16])


def kernel(function: _Function) -> _Function:
    """Mark a function that kernels may call. Called from Python, it runs as Python."""
    if COMPILED:
        from numba.extending import register_jitable

        register_jitable(error_model="numpy")(function)
    return function


def kernel_or(with_numpy: _Function) -> Callable[[_Function], _Function]:
    """For matrix loops, which are quick only when compiled: without numba, use numpy's."""
    return lambda loops: kernel(loops) if COMPILED else with_numpy


def entry(function: _Function) -> _Function:
    """Mark a kernel that Python calls: compiled on first use and kept on disk."""
    if not COMPILED:
        return function
    users_folder = _numba.config.CACHE_DIR
    _numba.config.CACHE_DIR = _cache_folder()
    try:
        return cast(_Function, _numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # nowhere to write a cache
        return cast(_Function, _numba.njit(error_model="numpy")(function))
    finally:
        _numba.config.CACHE_DIR = users_folder


def record_type(**fields: Any) -> np.dtype[Any]:
    """A record's layout. Each field is a type, or the shape of a float array."""
    return np.dtype(
        [
            (name, np.float64, kind) if isinstance(kind, int | tuple) else (name, kind)
            for name, kind in fields.items()
        ],
        align=True,
    )


def new_record(dtype: np.dtype[Any], **values: Any) -> Array:
    """An array of one record, zero except for `values`."""
    array = np.zeros(1, dtype)
    for name, value in values.items():
        array[name][0] = value
    return array
