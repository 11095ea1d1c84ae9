"""Records are declared once, for numpy and for mypy."""

import subprocess
import sys
from pathlib import Path
from typing import Annotated, TypedDict

import pytest

from ins_node._records import Ints, Records, dtype_of
from ins_node._types import Array


class Inner(TypedDict):
    flag: bool
    small: Annotated[int, "int8"]


class Outer(TypedDict):
    count: int
    matrix: Annotated[Array, "size", 2]
    counts: Annotated[Ints, 4]
    inners: Annotated[Records[Inner], "size"]


def test_the_dtype_follows_the_declaration():
    assert dtype_of(Outer, size=3).descr[:4] == [
        ("count", "<i8"),
        ("matrix", "<f8", (3, 2)),
        ("counts", "<i8", (4,)),
        ("inners", [("flag", "|b1"), ("small", "|i1")], (3,)),
    ]


def test_mypy_rejects_a_misspelt_key_and_the_wrong_record(tmp_path, monkeypatch):
    api = pytest.importorskip("mypy.api")
    monkeypatch.chdir(Path(__file__).parents[1])
    (tmp_path / "wrong.py").write_text(
        "from ins_node.aids.control_status import ControlStatus\n"
        "from ins_node.filter.estimator import local_axes\n"
        "def wrong(control: ControlStatus) -> None:\n"
        "    control['postion'] = 1\n"
        "    local_axes(control)\n"
    )
    said = api.run([str(tmp_path / "wrong.py"), "--cache-dir", str(tmp_path / "cache")])[0]
    assert 'has no key "postion"' in said
    assert 'incompatible type "ControlStatus"; expected "Estimator"' in said


@pytest.mark.parametrize("module", ["measurements", "offline.simulator", "aids.heading"])
def test_a_module_can_be_the_first_that_is_imported(module):
    subprocess.run([sys.executable, "-c", f"import ins_node.{module}"], check=True)
