"""What the doctor has found, and the set-up that follows from it."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass, field
from typing import Any

OK, NOTE, PROBLEM = "ok", "note", "PROBLEM"


@dataclass
class Advice:
    lines: list[tuple[str, str]] = field(default_factory=list)  # each with its level
    parameters: dict[str, Any] = field(default_factory=dict)
    arguments: dict[str, str] = field(default_factory=dict)  # of the launch file

    def say(self, level: str, text: str) -> None:
        self.lines.append((level, text))

    @property
    def problems(self) -> int:
        return sum(level == PROBLEM for level, _ in self.lines)

    def text(self) -> str:
        """Names come from other programs, so nothing that a terminal would obey gets through."""
        return "\n".join(
            textwrap.fill(
                "".join(letter if letter.isprintable() else "?" for letter in text),
                100,
                initial_indent=f"{level:9}",
                subsequent_indent=" " * 9,
                break_long_words=False,
                break_on_hyphens=False,
            )
            for level, text in self.lines
        )
