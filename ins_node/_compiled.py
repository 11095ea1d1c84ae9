"""The compiled path: numba where it can be imported, plain Python where it cannot.

Kernels work on floats, tuples and records, which both run quickly. INS_NODE_NO_NUMBA=1 forces
plain Python. numba is imported when the first entry is called, so declaring a kernel is free.
"""

from __future__ import annotations

import hashlib
import importlib
import logging
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

from ins_node import _shortcuts
from ins_node._views import Arguments
from ins_node.environment.code_cache import CodeCache

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No check for division by zero, and fused multiply-adds: neither loses a NaN.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}
_PACKAGE = Path(__file__).parent
# A file with one of these is compiled in. The last is for a file of constants alone.
_MARKS = (b"@kernel", b"@entry", b"ins_node._records", b"Kernels compile these in")
_PATIENCE_S = 5.0  # loading takes a fraction of this, and so does compiling a small entry
_WAITING = "ins_node is compiling its numerical code. This takes up to two minutes, once."
_undeclared: list[tuple[Any, Any, dict[str, bool]]] = []  # to numba
_first_call = threading.RLock()  # `_jit` changes a setting of numba's for a moment
_foreign_files: set[Path] = set()  # of kernels outside this package
_plugins: dict[str, Callable[[], Iterable[Path]]] = {}  # what lists the files of each


@cache
def why_no_numba() -> str | None:
    for switch in ("INS_NODE_NO_NUMBA", "NUMBA_DISABLE_JIT"):
        if os.environ.get(switch, "0") != "0":
            return f"{switch} is set"
    try:
        importlib.import_module("numba")
    except Exception as error:  # a numba built for another numpy fails in many ways
        absent = isinstance(error, ModuleNotFoundError) and error.name == "numba"
        cause = "is not installed" if absent else f"cannot be imported ({error})"
        return f"numba {cause}, which `ins extras` mends"
    return None


@cache
def _numba() -> Any:
    if why_no_numba():
        return None
    import numba

    if not _shortcuts.are_tested(numba.__version__):
        return numba
    if numba.__version__.startswith("0.55."):  # Humble's: it cannot nest records without this
        numba.types.Record.bitwidth = property(lambda record: 8 * record.size)
    # Each compiler pass describes its arguments, and a nested record takes long to describe.
    numba.types.Record.__repr__ = cache(numba.types.Record.__repr__)
    return numba


def has_numba() -> bool:
    return _numba() is not None


def _takes_shortcuts() -> bool:
    return _shortcuts.are_tested(_numba().__version__)


class _Switch:
    plain = False
    explained = False  # the user has been told about the wait for the compiler


def run_plain(plain: bool) -> None:
    """Switch every kernel to plain Python, or back. Their state is the same either way."""
    _Switch.plain = plain


def wait_is_explained() -> None:
    """For a caller that tells the user about the compiler itself."""
    _Switch.explained = True


def running_compiled() -> bool:
    return not _Switch.plain and has_numba()


def depend_on(plugin: str, files: Callable[[], Iterable[Path]]) -> None:
    """Any file of another package may hold a constant that its kernels compile in."""
    _plugins[plugin] = files


@cache
def code_cache() -> CodeCache:
    """A folder per version of the kernels: numba misses changes in a callee's file."""
    digest = hashlib.sha256(f"{sys.version} {has_numba() and _numba().__version__}".encode())
    for path in sorted({*_PACKAGE.rglob("*.py"), *_foreign_files}):
        source = path.read_bytes()
        if any(mark in source for mark in _MARKS):
            digest.update(f"{path} {path.stat().st_mtime_ns}".encode() + source)
    for plugin, files in _plugins.items():
        digest.update(plugin.encode())
        for path in sorted({p for p in files() if "__pycache__" not in p.parts and p.is_file()}):
            digest.update(f"{path} {path.stat().st_mtime_ns} {path.stat().st_size}".encode())
            digest.update(path.read_bytes() if path.suffix == ".py" else b"")
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = os.environ.get("NUMBA_CACHE_DIR") or os.path.join(home, "ins_node")
    return CodeCache(Path(root, digest.hexdigest()[:16]))


def _twins(in_python: _Function, when_compiled: _Function, **more: bool) -> _Function:
    _undeclared.append((in_python, when_compiled, more))
    file = when_compiled.__code__.co_filename
    if not file.startswith(f"{_PACKAGE}{os.sep}") and os.path.isfile(file):
        _foreign_files.add(Path(file))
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


def inlined_or(with_numpy: _Function) -> Callable[[_Function], _Function]:
    """The same, in the innermost loop."""
    return lambda loops: _twins(with_numpy, loops, forceinline=True)


def _declare(in_python: Any, when_compiled: Any, more: dict[str, bool]) -> None:
    from numba.extending import overload

    options = _OPTIONS | more | (_shortcuts.kernel_options() if _takes_shortcuts() else {})
    overload(in_python, jit_options=options, strict=False)(lambda *args: when_compiled)


def _declare_all() -> None:
    while _undeclared:
        _declare(*_undeclared.pop())


def _dispatcher(function: Callable[..., Any], options: dict[str, Any], folder: Path | None) -> Any:
    """One that caches in `folder` or nowhere. numba's other places would go unchecked."""
    numba = _numba()
    if folder:
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            dispatcher = numba.njit(cache=True, **options)(function)
            if folder in Path(dispatcher.stats.cache_path).parents:
                return dispatcher
        except RuntimeError:  # the function has no file, or there is nowhere to write
            pass
        finally:
            numba.config.CACHE_DIR = users_folder
    return numba.njit(**options)(function)


def _jit(function: Callable[..., Any], makes_arrays: bool) -> Callable[..., Any]:
    name, store = f"{function.__module__}.{function.__qualname__}", code_cache()
    folder = store.unpack(name)
    options, quick = _OPTIONS | {"nogil": True}, _takes_shortcuts()
    if quick and not makes_arrays:
        options |= _shortcuts.uncounted_references()
    dispatcher = _dispatcher(function, options, folder)
    if quick:
        _shortcuts.save_machine_code_only(dispatcher)
        _shortcuts.type_records_once(dispatcher)
    # Other people's kernels may call into the parts of numba that this leaves unloaded.
    if _foreign_files or not (quick and _shortcuts.load_directly(dispatcher, _declare_all)):
        _declare_all()
    misses, kept = dispatcher.stats.cache_misses, 0  # one for each set of types that is compiled

    def call(*args: Any) -> Any:
        nonlocal kept
        try:
            return dispatcher(*args)
        except OSError as error:  # numba has compiled it, but could not save it, and ran nothing
            store.note_not_kept(error)
            kept = len(misses)
            return dispatcher(*args)
        finally:
            if len(misses) > kept and folder:
                kept = len(misses)
                store.keep(name, folder)

    return call


@contextmanager
def _explained_if_long() -> Iterator[None]:
    def explain() -> None:
        if not _Switch.explained:
            wait_is_explained()
            logging.getLogger("ins_node").warning(_WAITING)

    timer = threading.Timer(_PATIENCE_S, explain)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def entry(function: _Function) -> _Function:
    """Mark a kernel that Python calls: compiled on first use and kept on disk."""
    return _entry(function, makes_arrays=True)


def entry_in_place(function: _Function) -> _Function:
    """An entry that makes no array. References then go uncounted, which can treble its speed."""
    return _entry(function, makes_arrays=False)


def _entry(function: _Function, makes_arrays: bool) -> _Function:
    compiled, arguments = None, Arguments()

    @wraps(function)
    def call(*args: Any) -> Any:
        nonlocal compiled
        if (compiled and not _Switch.plain) or running_compiled():  # the first is quicker
            try:
                if compiled:
                    return compiled(*args)
                with _first_call, _explained_if_long():
                    compiled = _jit(function, makes_arrays)
                    return compiled(*args)
            except Exception as error:
                if not isinstance(error, _numba().core.errors.NumbaError):
                    raise
                _Switch.plain = True  # it was raised before anything ran
                version = _numba().__version__
                message = f"numba {version} failed, so it runs as plain Python: {error}"
                warnings.warn(message, stacklevel=2)
        return function(*arguments.viewed(args))

    return cast(_Function, call)
