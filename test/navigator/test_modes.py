"""The table of modes, and that nothing else changes them."""

import re
from pathlib import Path

from ins_node.aids.control_status import MODES
from ins_node.fusion import modes

PACKAGE = Path(modes.__file__).parents[1]
ARROWS = {(one, after) for before, _, after in modes.TRANSITIONS for one in before.split()}


def test_the_manual_draws_every_transition_and_no_other():
    page = (PACKAGE.parent / "docs/architecture.md").read_text()
    assert set(re.findall(r"^ +(\w+) --> (\w+):", page, re.MULTILINE)) == ARROWS


def test_no_mode_is_a_dead_end():
    assert {before for before, _ in ARROWS} == set(MODES)


def test_only_fusion_and_the_bank_change_a_mode():
    writing = re.compile(r'modes\.happen|\["(heading|motion|mode)"\] = |control\["position"\] = ')
    for path in PACKAGE.rglob("*.py"):
        if path.parent.name not in ("fusion", "hypotheses") and "control[" in (
            text := path.read_text()
        ):
            assert not writing.search(text), path
