"""Runs the commands of a page of the manual, and checks that they print what the page says.

Each `sh` block is run, unless a comment before it says `not run`. With `keeps running`, the next
blocks run beside it, until one that `restarts` it. The lines of a `text` block after it must be
printed, in that order. There, `...` stands for anything, and figures may differ somewhat, as they
do between machines.
"""

from __future__ import annotations

import os
import re
import signal
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

_BLOCK = re.compile(r"^(?:<!-- ([^\n]*) -->\n)?```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
_FIGURE = r"(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)"
_SHARE, _LAST_DIGITS = 0.25, 2  # by which a figure may differ: the larger of the two
_PATIENCE_S = 600  # enough to compile on a busy machine


class Step(NamedTuple):
    commands: str
    keeps_running: bool
    restarts: bool
    expected: str


def steps(page: Path) -> list[Step]:
    blocks = _BLOCK.findall(page.read_text("utf-8"))
    return [
        Step(
            text,
            remark in ("keeps running", "restarts"),
            remark == "restarts",
            after[2] if after[1] == "text" else "",
        )
        for (remark, kind, text), after in zip(blocks, [*blocks[1:], ("", "", "")])
        if kind == "sh" and not remark.startswith("not run")
    ]


def _says(line: str, expected: str) -> bool:
    parts = re.split(_FIGURE, " ".join(expected.split()))
    pattern = _FIGURE.join(re.escape(part).replace(r"\.\.\.", ".*?") for part in parts[::2])
    found = re.search(pattern, " ".join(line.split()))
    return found is not None and all(
        abs(float(printed) - float(shown))
        <= max(_SHARE * abs(float(shown)), _LAST_DIGITS / 10 ** len(shown.partition(".")[2]))
        for printed, shown in zip(found.groups(), parts[1::2])
    )


def check(step: Step, output: str) -> None:
    lines = iter(output.splitlines())
    for expected in filter(str.strip, step.expected.splitlines()):
        if not any(_says(line, expected) for line in lines):
            raise AssertionError(f"{step.commands}did not print\n{expected}\nbut\n{output}")


@contextmanager
def _started(step: Step, folder: Path, environment: Mapping[str, str]) -> Iterator[None]:
    """On leaving, waits for the step to end, or ends it as Ctrl+C does, and checks it."""
    with tempfile.TemporaryFile("w+") as log:
        shell = ["bash", "-e", "-c", "exec " * step.keeps_running + step.commands]
        process = subprocess.Popen(
            shell, cwd=folder, env=environment, stdout=log, stderr=log, start_new_session=True
        )
        try:
            yield
            if step.keeps_running:
                process.send_signal(signal.SIGINT)
            process.wait(_PATIENCE_S)
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
        log.seek(0)
        print(step.commands + (output := log.read()), flush=True)
    if process.returncode:
        raise AssertionError(f"{step.commands}failed:\n{output}")
    check(step, output)


def run(
    page: Path,
    folder: Path,
    environment: Mapping[str, str],
    at_the_end: Callable[[], None] = lambda: None,
) -> None:
    """`at_the_end` is called while the steps that keep running still do."""
    with ExitStack() as running:
        by_commands: dict[str, ExitStack] = {}
        for step in steps(page):
            if step.restarts:
                by_commands[step.commands].close()
            own = by_commands[step.commands] = running.enter_context(ExitStack())
            own.enter_context(_started(step, folder, environment))
            if not step.keeps_running:
                own.close()
        at_the_end()
