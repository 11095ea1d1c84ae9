"""A migration as text: the launch line, and what became of each key."""

from __future__ import annotations

import textwrap
from pathlib import Path

from ins_node.config.launch_line import launch_line
from ins_node.migrate.ledger import Fate, Migration

_WIDTH = 100


def _launch_line(migration: Migration, params_file: Path) -> str:
    arguments = {"params_file": str(params_file), **migration.arguments}
    return launch_line({name: _printable(value) for name, value in arguments.items()})


def account(migration: Migration, params_file: Path, fates: tuple[Fate, ...] = tuple(Fate)) -> str:
    """The keys with these fates, and then the verdict and the launch line."""
    parts = [_part(migration, fate) for fate in fates]
    if migration.is_whole:
        verdict = "ins_node takes every source that was fused. Start it in place of the old nodes:"
    else:
        verdict = f'ins_node does not replace all of this: see "{Fate.LOST.value}". For the rest:'
    return "\n".join([*filter(None, parts), verdict, f"  {_launch_line(migration, params_file)}\n"])


def _part(migration: Migration, fate: Fate) -> str:
    """Keys of one node that share a text stand together."""
    nodes: dict[str, dict[str, list[str]]] = {}
    for line in migration.lines:
        if line.fate is fate:
            nodes.setdefault(line.node, {}).setdefault(line.text, []).append(line.key)
    rows = []
    for node, texts in nodes.items():
        rows.append(f"  {_printable(node) or 'The whole set-up'}")
        for text, keys in texts.items():
            named = ", ".join(dict.fromkeys(filter(None, keys)))
            rows += textwrap.wrap(
                _printable(f"{named}: {text}" if named else text),
                _WIDTH,
                initial_indent="    - ",
                subsequent_indent="      ",
                break_long_words=False,
                break_on_hyphens=False,
            )
    return "\n".join([fate.value, *rows, ""]) if rows else ""


def _printable(text: str) -> str:
    """A file's text must not steer the terminal, nor begin a line of its own."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
