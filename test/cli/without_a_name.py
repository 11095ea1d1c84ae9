"""Runs tiny kernels once for each name that `_shortcuts` asks of numba, with that name missing.

numba needs its own names, so the name is changed in `_shortcuts`, which comes to the same.
"""

import ast
import json
import multiprocessing
import os
import sys
from pathlib import Path

import numba
import numpy as np
from numba.core import event

from ins_node import _compiled, _shortcuts

SOURCE = Path(_shortcuts.__file__).read_text()
OF_PYTHON = {name for kind in (str, list, dict, np.ndarray, np.dtype) for name in dir(kind)}
OF_PYTHON |= {"findall", "import_module", "__name__", "num", "signature", "parameters"}


def uses(tree):
    """Each node that holds a name of numba's or llvmlite's, and the field that it is in."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            yield node, "attr"
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("numba"):
            yield node, "module"
            for each in node.names:
                each.asname = each.asname or each.name
                yield each, "name"
        elif isinstance(node, ast.Constant) and is_dotted_name(node.value):
            yield node, "value"


def is_dotted_name(value):
    return isinstance(value, str) and all(map(str.isidentifier, value.split(".")))


def take_away(name):
    tree = ast.parse(SOURCE)
    for node, field in list(uses(tree)):
        if getattr(node, field) == name:
            setattr(node, field, f"{name}_is_gone")
    exec(compile(tree, _shortcuts.__file__, "exec"), vars(_shortcuts))


@_compiled.inlined
def twice(value):
    return 2.0 * value


@_compiled.kernel
def doubled(record):
    return twice(record["x"])


@_compiled.entry_in_place
def in_place(records):
    return doubled(records[0])


@_compiled.entry
def with_an_array(records):
    values = np.empty(1)
    values[0] = doubled(records[0]) + 1.0
    return values


def run(name):
    os.environ["NUMBA_CACHE_DIR"] = os.path.join(sys.argv[1], name)
    take_away(name)
    _compiled._foreign_files.clear()  # these stand for the package's own kernels
    records = np.array([(1.5,)], [("x", float)])
    with event.install_recorder("numba:compile") as compilations:
        try:
            results = [in_place(records), with_an_array(records).item()]
        except Exception as error:
            results = repr(error)
    states = {
        "is_compiled": _compiled.running_compiled(),
        "had_to_compile": bool(compilations.buffer),
    }
    return name, {"results": results} | states


if __name__ == "__main__":
    if sys.argv[2] == "compile":  # numba's own start-up is then shared by all the runs
        numba.njit(lambda: np.empty(1))()
    names = {getattr(node, field) for node, field in uses(ast.parse(SOURCE))} - OF_PYTHON
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        print(json.dumps(dict(pool.map(run, ["nothing", *sorted(names)], chunksize=1))))
