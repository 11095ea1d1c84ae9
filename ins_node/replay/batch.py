"""Several recordings, each replayed by a process of its own, so that none can stop the rest."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, NamedTuple

from ins_node.errors import InsError
from ins_node.formats.csv_text import text_cell

FILE_NAME = "verdicts.csv"
FAILED = "failed"
_POLL_S = 0.05
_OF_AN_ERROR = "ins: error: "


class Outcome(NamedTuple):
    recording: str
    folder: str
    level: str
    warnings: int
    message: str


def folder_names(inputs: Sequence[Path]) -> list[str]:
    """Each is named after its recording, with as many of the folders above as tell them apart."""
    paths = [Path(os.path.abspath(path)) for path in inputs]
    short = [path.name.partition(".")[0] or path.name for path in paths]
    common = os.path.commonpath([path.parent for path in paths])
    long = ["_".join(path.relative_to(common).parts).replace(".", "_") for path in paths]
    for names in (short, long):
        if len({name.casefold() for name in names} - {""}) == len(names):
            return names
    raise InsError("Two of the recordings would have the same folder. Is one named twice?")


def _outcome(recording: Path, folder: Path, code: int, errors: IO[bytes]) -> Outcome:
    if code:
        errors.seek(0)
        text = errors.read().decode(errors="replace").strip()
        why = text.partition(_OF_AN_ERROR)[2] or text.rpartition("\n")[2]
        if code < 0:
            why = f"It was ended by signal {-code}, as when memory runs out. Lower --jobs."
        return Outcome(str(recording), "", FAILED, 0, " ".join(why.split()))
    summary = json.loads((folder / "summary.json").read_bytes())
    verdict, warnings = summary["verdict"], len(summary["warnings"])
    return Outcome(str(recording), folder.name, verdict["level"], warnings, verdict["message"])


def _end(process: subprocess.Popen[bytes]) -> None:
    process.terminate()  # it then removes what it has begun to write
    process.wait()


def replay_all(
    inputs: Sequence[Path],
    out: Path,
    flags: Sequence[str],
    jobs: int,
    progress: Callable[[float], None],
) -> list[Outcome]:
    """`flags` are those of `ins replay`. They begin in the order given."""
    folders = [out / name for name in folder_names(inputs)]
    waiting, done = list(range(len(inputs))), dict[int, Outcome]()
    running: dict[int, tuple[subprocess.Popen[bytes], IO[bytes]]] = {}
    with ExitStack() as stack:
        while waiting or running:
            while waiting and len(running) < jobs:
                at, errors = waiting.pop(0), stack.enter_context(tempfile.TemporaryFile())
                words = ["replay", *flags, f"--out={folders[at]}", "--", str(inputs[at])]
                process = subprocess.Popen(
                    [sys.executable, "-m", "ins_node", *words],
                    stdout=subprocess.DEVNULL,
                    stderr=errors,
                )
                stack.callback(_end, process)
                running[at] = process, errors
            time.sleep(_POLL_S)
            for at, (process, said) in list(running.items()):
                if (code := process.poll()) is not None:
                    with said:
                        done[at] = _outcome(inputs[at], folders[at], code, said)
                    del running[at]
                    progress(len(done) / len(inputs))
    return [done[at] for at in range(len(inputs))]


def write_verdicts(path: Path, outcomes: Sequence[Outcome]) -> None:
    rows = (
        b",".join(text_cell(cell) if isinstance(cell, str) else b"%d" % cell for cell in outcome)
        for outcome in outcomes
    )
    path.write_bytes(b"\n".join([",".join(Outcome._fields).encode(), *rows, b""]))
