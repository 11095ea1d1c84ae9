"""The supervisor's table of modes, and that nothing else changes them."""

import re
from pathlib import Path

from ins_node.aids.control_status import MODES
from ins_node.navigator.supervisor import modes

SUPERVISOR = Path(modes.__file__).parent
ARROWS = {(one, after) for before, _, after in modes.TRANSITIONS for one in before.split()}


def test_the_manual_draws_every_transition_and_no_other():
    page = (SUPERVISOR.parents[2] / "docs/architecture.md").read_text()
    assert set(re.findall(r"^ +(\w+) --> (\w+):", page, re.MULTILINE)) == ARROWS


def test_no_mode_is_a_dead_end():
    assert {before for before, _ in ARROWS} == set(MODES)


def test_only_the_supervisor_changes_a_mode():
    writing = re.compile(r'modes\.happen|\["(heading|motion|mode)"\] = |control\["position"\] = ')
    for path in SUPERVISOR.parents[1].rglob("*.py"):
        if path.parent != SUPERVISOR and "control[" in (text := path.read_text()):
            assert not writing.search(text), path
