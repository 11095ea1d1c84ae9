"""A user's text as a cell of a CSV file."""

from __future__ import annotations

_FORMULA = ("=", "+", "-", "@", "\t", "\r")  # what makes a spreadsheet run a cell


def text_cell(text: str) -> bytes:
    shown = "'" * text.lstrip(" ").startswith(_FORMULA) + text
    return b'"%s"' % shown.replace('"', '""').encode(errors="replace")
