"""HTML from plain text. Every string is escaped here, unless it is `Html` already."""

from __future__ import annotations

import base64
import hashlib
import html
import json
from collections.abc import Iterable, Mapping, Sequence
from importlib.resources import files

from ins_node.analysis.report.plot import TIME, Packer, Plot

_SCRIPTS = ("axes.js", "draw.js", "plots.js")  # in the order in which they need each other


class Html(str):
    """Text that is markup already."""


def tag(name: str, *children: object, style: str = "", **attributes: object) -> Html:
    """`style` is a class of the style sheet. An underscore in an attribute's name is a hyphen."""
    inner = "".join(c if isinstance(c, Html) else html.escape(str(c)) for c in children)
    opening = name + "".join(
        f' {key.replace("_", "-")}="{html.escape(str(value))}"'
        for key, value in (({"class": style} if style else {}) | attributes).items()
    )
    return Html(f"<{opening}>{inner}</{name}>" + ("" if name in ("td", "th") else "\n"))


def note(text: str) -> Html:
    return tag("p", text, style="note")


def table(header: Sequence[str], rows: Iterable[Sequence[object]], wraps: bool = False) -> Html:
    lines = [tag("tr", *(tag("td", cell) for cell in row)) for row in rows]
    head = tag("tr", *(tag("th", title) for title in header))
    return tag("div", tag("table", head, *lines), style="table wraps" if wraps else "table")


def _data(value: object, **attributes: str) -> Html:
    # With no "<" in it, no text can end the element.
    text = json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return tag("script", Html(text), type="application/json", **attributes)


def plots(each: Iterable[Plot]) -> Html:
    """Those over time are stacked, so that one moment lies on one vertical line."""
    figures = []
    for plot in each:
        packer = Packer()
        data = _data({"plot": packer.pack(plot), "arrays": list(packer.arrays)})
        style = f"{plot.kind} {'over-time' if plot.x == TIME else 'apart'}"
        figures.append(tag("figure", tag("figcaption", tag("b", plot.title)), data, style=style))
    return tag("div", *figures, style="plots")


def document(title: str, body: Iterable[Html], time_axis: Mapping[str, object]) -> str:
    """The policy lets only our own script run, and nothing be fetched."""
    folder = files(__package__)
    script = "".join(folder.joinpath(name).read_text("utf-8") for name in _SCRIPTS)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    style = tag("style", Html(folder.joinpath("page.css").read_text("utf-8")))
    content = tag("body", *body, _data(time_axis, id="time-axis"), tag("script", Html(script)))
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f"{tag('title', title)}{style}</head>\n{content}</html>\n"
    )
