"""Runs a tutorial with the `ins` of this checkout and this Python."""

import os
import shlex
import sys
from pathlib import Path

from tools import tutorial

ROOT = Path(__file__).parent.parent


def follow(name, folder, **options):
    (command := folder / "bin/ins").parent.mkdir()
    command.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m ins_node "$@"\n')
    command.chmod(0o755)
    environment = dict(os.environ)
    for variable, first in ("PATH", command.parent), ("PYTHONPATH", ROOT):
        environment[variable] = f"{first}:{os.environ.get(variable, '')}"
    tutorial.run(ROOT / f"docs/tutorial-{name}.md", folder, environment, **options)
