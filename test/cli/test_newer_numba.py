"""A numba that is newer than any tested, or lacks a private name, is only slower."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from ins_node import _compiled, _shortcuts
from ins_node.environment.installer import requirements_beside

ROOT = Path(__file__).parents[2]
PROGRAM = """
import numba
import numpy as np
from ins_node import _compiled, _shortcuts
from ins_node.formats.number_rows import NumberRows

numba.__version__ = "0.999.0"
for name in [name for name in vars(_shortcuts) if callable(getattr(_shortcuts, name))]:
    if name != "are_tested":
        delattr(_shortcuts, name)
text = NumberRows(["%.2f"], ",").text(np.array([10**9]), np.array([[0.5]]), np.array([0]))
print(_compiled.running_compiled(), bytes(text).decode())
"""


@pytest.mark.skipif(not _compiled.has_numba(), reason="numba is absent or off")
def test_it_compiles_and_then_loads_with_every_shortcut_taken_away(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}
    for from_the_cache in (False, True):
        words = [sys.executable, "-c", PROGRAM]
        said = subprocess.check_output(words, cwd=ROOT, env=environment, text=True)
        assert "True 1.000000000,0.50" in said
        assert ("data loaded" in said) == from_the_cache


@pytest.mark.skipif(not _compiled.has_numba(), reason="numba is absent or off")
def test_it_compiles_and_then_loads_with_each_name_taken_away(tmp_path):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "TMPDIR": str(tmp_path)}
    for step in ("compile", "load"):
        words = [sys.executable, Path(__file__).with_name("without_a_name.py"), tmp_path, step]
        found = json.loads(subprocess.check_output(words, env=environment))
        assert {"_nrt", "_cache", "_get_module_for_linking", "numba.core.compiler"} < found.keys()
        sound = {"results": [3.0, 4.0], "is_compiled": True, "had_to_compile": step == "compile"}
        assert {name: outcome for name, outcome in found.items() if outcome != sound} == {}


@pytest.mark.skipif(not _compiled.has_numba(), reason="numba is absent or off")
def test_the_installed_numba_is_given_every_option():
    assert _shortcuts.kernel_options().keys() == {"no_cfunc_wrapper", "pipeline_class"}
    assert _shortcuts.uncounted_references() == {"_nrt": False}


def test_no_untested_numba_is_asked_for():
    major, minor = _shortcuts.NEWEST_TESTED
    (asked,) = (each for each in requirements_beside("2.0.0") if each.startswith("numba"))
    assert asked.endswith(f"<{major}.{minor + 1}")
    assert f'"{asked}"' in (ROOT / "setup.py").read_text()
    assert _shortcuts.are_tested(f"{major}.{minor}.9")
    assert not _shortcuts.are_tested(f"{major}.{minor + 1}.0rc1")
