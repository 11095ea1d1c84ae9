"""Installs the last commit outside the checkout, from a wheel and then from a git URL, and runs
the first tutorial with each: python -m tools.check_install
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tools import tutorial

ROOT = Path(__file__).resolve().parent.parent


def main(scratch: Path) -> None:
    # Nothing may lead to the checkout, or to what has been compiled from it.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment["PATH"] = f"{scratch / 'venv/bin'}:{os.defpath}"
    environment["NUMBA_CACHE_DIR"] = str(scratch / "compiled")
    pip = [scratch / "venv/bin/python", "-m", "pip", "--quiet", "--disable-pip-version-check"]

    def run(*words: object) -> str:
        command = [str(word) for word in words]
        return subprocess.check_output(command, cwd=scratch, env=environment, text=True)

    run("git", "clone", "--quiet", ROOT, "clone")
    run(sys.executable, "-m", "venv", "venv")
    run(*pip, "wheel", "--no-deps", "./clone")
    run("mv", "clone", "elsewhere")
    (wheel,) = scratch.glob("*.whl")
    for number, source in enumerate([wheel, f"git+{(scratch / 'elsewhere').as_uri()}"]):
        print(f"-- From {source}", flush=True)
        run(*pip, "install", "--no-compile", source)
        (folder := scratch / f"work{number}").mkdir()
        tutorial.run(ROOT / "docs/tutorial-phone.md", folder, environment)
        if "vehicle: marine" not in run("ins", "params", "vehicle", "--config", "marine"):
            sys.exit("The installed package does not find its presets.")
        run(*pip, "uninstall", "--yes", "ins_node")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as outside:
        main(Path(outside))
