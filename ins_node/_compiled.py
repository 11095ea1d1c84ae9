"""The compiled path: numba where it can be imported, plain Python where it cannot.

Kernels work on floats, tuples and records, which both run quickly. INS_NODE_NO_NUMBA=1 forces
plain Python.
"""

from __future__ import annotations

import hashlib
import os
import sys
import warnings
from collections.abc import Callable
from functools import cache, wraps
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
    if numba.__version__.startswith("0.55."):  # Humble's: it cannot nest records without this
        numba.types.Record.bitwidth = property(lambda record: 8 * record.size)
    return numba


# No check for division by zero, and fused multiply-adds: neither loses a NaN.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}
_numba = _import_numba()
COMPILED = _numba is not None


class _Switch:
    plain = not COMPILED


def run_plain(plain: bool) -> None:
    """Switch every kernel to plain Python, or back. Their state is the same either way."""
    _Switch.plain = plain or not COMPILED


def running_compiled() -> bool:
    return not _Switch.plain


@cache
def cache_folder() -> Path:
    """A folder per version of the kernels: numba misses changes in a callee's file."""
    digest = hashlib.sha256(f"{sys.version} {_numba and _numba.__version__}".encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"@kernel" in source or b"@entry" in source:
            digest.update(f"{path} {path.stat().st_mtime_ns}".encode() + source)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = os.environ.get("NUMBA_CACHE_DIR") or os.path.join(home, "ins_node")
    return Path(root, digest.hexdigest()[:16])


def _twins(in_python: _Function, when_compiled: _Function, **more: bool) -> _Function:
    if COMPILED:
        from numba.extending import overload

        options = {**_OPTIONS, "no_cfunc_wrapper": True, **more}
        overload(in_python, jit_options=options, strict=False)(lambda *args: when_compiled)
    return in_python


def kernel(function: _Function) -> _Function:
    """Mark a function that kernels may call. Called from Python, it runs as Python."""
    return _twins(function, function)


def inlined(function: _Function) -> _Function:
    """A kernel of the innermost loop. It is quicker to run, and slower to compile."""
    return _twins(function, function, forceinline=True)


def kernel_or(with_numpy: _Function) -> Callable[[_Function], _Function]:
    """For matrix loops, which are quick only when compiled: Python gets `with_numpy` instead."""
    return lambda loops: _twins(with_numpy, loops)


def entry(function: _Function) -> _Function:
    """Mark a kernel that Python calls: compiled on first use and kept on disk."""
    if not COMPILED:
        return function
    users_folder, _numba.config.CACHE_DIR = _numba.config.CACHE_DIR, str(cache_folder())
    try:
        compiled = _numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # nowhere to write a cache
        compiled = _numba.njit(**_OPTIONS)(function)
    finally:
        _numba.config.CACHE_DIR = users_folder

    @wraps(function)
    def call(*args: Any) -> Any:
        if not _Switch.plain:
            try:
                return compiled(*args)
            except _numba.core.errors.NumbaError as error:  # raised before anything has run
                _Switch.plain = True
                message = f"numba {_numba.__version__} failed, so it runs as plain Python: {error}"
                warnings.warn(message, stacklevel=2)
        return function(*args)

    return cast(_Function, call)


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
