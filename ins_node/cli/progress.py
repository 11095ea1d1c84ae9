"""A progress bar on a terminal, and nothing in a pipe."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress


class Bar:
    """Call it with the fraction done."""

    def __init__(self, shown: Progress | None) -> None:
        self._shown = shown
        self.label = ""

    def __call__(self, fraction: float) -> None:
        if self._shown:
            self._shown.update(self._shown.task_ids[0], total=1.0, completed=fraction)

    def begin(self, label: str) -> None:
        """Name the next step. Until it gives a fraction, the bar pulses beside a running clock."""
        self.label = label
        if self._shown:
            for task in self._shown.task_ids:
                self._shown.remove_task(task)
            self._shown.add_task(label, total=None)


@contextmanager
def progress_bar(label: str) -> Iterator[Bar]:
    if not sys.stderr.isatty():
        yield Bar(None)
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    columns = *Progress.get_default_columns(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as shown:
        bar = Bar(shown)
        bar.begin(label)
        yield bar
