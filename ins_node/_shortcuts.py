"""Ways round work that numba does and we do not need. They use names that it keeps private.

None changes a result, and each is left out if a name that it needs is missing. A numba that they
have not been tested with gets none, and takes about three times as long to compile.
"""

# Kernels compile these in.

from __future__ import annotations

import importlib
import inspect
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

NEWEST_TESTED = (0, 68)  # setup.py and `ins extras` ask for no newer numba


def are_tested(version: str) -> bool:
    return tuple(map(int, re.findall(r"\d+", version)[:2])) <= NEWEST_TESTED


@cache
def kernel_options() -> dict[str, Any]:
    options: dict[str, Any] = {"no_cfunc_wrapper": True}
    with suppress(ImportError):
        options["pipeline_class"] = _kernel_pipeline()
    return _known(options)


def uncounted_references() -> dict[str, Any]:
    return _known({"_nrt": False})


def _known(options: dict[str, Any]) -> dict[str, Any]:
    try:
        from numba import jit
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    known = {*inspect.signature(jit).parameters, *dir(CPUTargetOptions)}
    return {name: value for name, value in options.items() if name in known}


def _kernel_pipeline() -> Any:
    """numba links, optimises and assembles each function together with all that it calls, and so a
    deep kernel many times over. With this, only entries are.
    """
    from numba.core.compiler import Compiler

    def start(self: Any, *args: Any, **keywords: Any) -> None:
        Compiler.__init__(self, *args, **keywords)
        with suppress(AttributeError, ImportError):
            if self.state.library is None:
                self.state.library = self.state.targetctx.codegen().create_library("kernel")
                self.state.library._optimize_final_module = lambda: None
                _leave_unlinked(self.state.library, self.state.targetctx)

    return type("KernelCompiler", (Compiler,), {"__init__": start})


def _leave_unlinked(library: Any, context: Any) -> None:
    """A kernel keeps its own code alone, until something that is no kernel links it in."""
    modules = importlib.import_module("llvmlite.binding").ModuleRef
    clone, link_in = modules.clone, modules.link_in
    if not all(hasattr(library, name) for name in ("_linking_libraries", "_finalized", "finalize")):
        return
    library.own_module, executable = library._get_module_for_linking, context.get_executable

    @cache
    def whole_module() -> Any:
        _, *callees = reversed(_callees_first(library, {}))  # only what is called gets linked
        module = clone(library.own_module())
        for each in callees:
            own = getattr(each, "own_module", each._get_module_for_linking)
            link_in(module, own(), preserve=True)
        return module

    def handle(of: Any, *more: Any) -> Any:
        """Python never calls a compiled kernel. numba only needs a built-in to file it under."""
        return [of].append if of is library else executable(of, *more)

    library.finalize = lambda: setattr(library, "_finalized", True)
    library._get_module_for_linking, context.get_executable = whole_module, handle


def _callees_first(library: Any, order: dict[Any, None]) -> dict[Any, None]:
    if library not in order:
        for callee in library._linking_libraries if hasattr(library, "own_module") else ():
            _callees_first(callee, order)
        order[library] = None
    return order


def load_directly(dispatcher: Any, before_compiling: Callable[[], None]) -> bool:
    """Before it looks into its cache, numba imports all that it could compile with, and scipy.

    Our kernels need none of that once compiled, so it is put off until one is missing. Returns
    whether that could be arranged.
    """
    try:
        store = dispatcher._cache
        usual, direct = store.load_overload, store._load_overload
    except AttributeError:
        return False

    def load(signature: Any, context: Any) -> Any:
        with suppress(Exception):  # the usual way then meets the same fault, and deals with it
            importlib.import_module("numba.core.runtime").rtsys.initialize(context)
            if (found := direct(signature, context)) is not None:
                return found
        before_compiling()
        return usual(signature, context)

    store.load_overload = load
    dispatcher._compilation_chain_init_hook = lambda: None  # it searches every package for plug-ins
    return True


def save_machine_code_only(dispatcher: Any) -> None:
    """numba also keeps LLVM's code, and parses it at each start, in case other compiled code
    calls the function. None calls an entry, so the names of its functions are enough.

    Nor do numba's own routines need their Python modules, which it would import for them.
    """

    def save(signature: Any, result: Any) -> None:
        with suppress(Exception):
            llvm, library = importlib.import_module("llvmlite.binding"), result.library
            library._shared_module = llvm.parse_assembly(
                "".join(
                    f'define void @"{function.name}"() {{ ret void }}\n'
                    for function in library._final_module.functions
                    if not function.is_declaration and function.linkage == llvm.Linkage.external
                )
            )
        usual(signature, result)

    def reduce(result: Any) -> Any:
        *parts, environments = whole = usual_reduce(result)
        with suppress(Exception):
            ours = (e for e in environments if e.consts or e.globals["__name__"][:6] != "numba.")
            return *parts, tuple(ours)
        return whole

    with suppress(AttributeError):
        store = dispatcher._cache
        usual, usual_reduce = store.save_overload, store._impl.reduce
        store.save_overload, store._impl.reduce = save, reduce


def type_records_once(dispatcher: Any) -> None:
    """numba works out the type of each argument twice, which is slow for large records."""
    known: dict[Any, Any] = {}

    def typeof(value: Any) -> Any:
        if not getattr(getattr(value, "dtype", None), "names", None):
            return usual(value)
        key = type(value), value.dtype, value.ndim, value.flags.num
        if key not in known:
            known[key] = usual(value)
        return known[key]

    with suppress(AttributeError):
        usual, dispatcher.typeof_pyval = dispatcher.typeof_pyval, typeof
