"""HTML from plain text. Every string is escaped here, unless it is `Html` already."""

from __future__ import annotations

import base64
import html
from collections.abc import Iterable, Sequence

from ins_node.analysis.report.panel import Panel

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1f2328; background: #fff;
  max-width: 1280px; margin: 0 auto; padding: 8px 16px 48px; }
h1 { font-size: 1.5em; margin: .6em 0 0; }
h1, p, li, .wraps td { overflow-wrap: anywhere; }
h2 { font-size: 1.15em; margin: 1.6em 0 .3em; border-bottom: 1px solid #d8dce1; }
p { margin: .3em 0 .7em; max-width: 62em; }
.note { color: #57606a; }
.finding { display: grid; grid-template-columns: 7em minmax(0, 1fr); margin: 6px 0;
  padding: 8px 12px; border-left: 5px solid; }
.finding p, .finding ul { margin: 0; }
.finding ul { padding-left: 1.2em; max-width: 60em; }
.good { border-color: #009e73; background: #eef8f4; }
.caution { border-color: #e69f00; background: #fdf6e7; }
.bad { border-color: #d55e00; background: #fceee6; }
.plots { display: grid; gap: 4px 8px;
  grid-template-columns: repeat(auto-fill, minmax(min(350px, 100%), 1fr)); }
.plots img { width: 100%; }
.with-track { grid-template-columns: repeat(auto-fit, minmax(min(420px, 100%), 1fr)); }
.with-track img:first-child { grid-row: span 2; }
.table { overflow-x: auto; margin: .5em 0 1em; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 3px 16px 3px 0; border-bottom: 1px solid #e8eaed; text-align: left;
  vertical-align: top; }
th, .wraps td:first-child { white-space: nowrap; }
summary { cursor: pointer; }
@media (max-width: 600px) {
  body { padding: 4px 10px 32px; }
  .finding { display: block; }
  table { font-size: 13px; }
  th, td { padding-right: 8px; }
}
"""


class Html(str):
    """Text that is markup already."""


def tag(name: str, *children: object, style: str = "") -> Html:
    """`style` is a class of the style sheet."""
    inner = "".join(c if isinstance(c, Html) else html.escape(str(c)) for c in children)
    opening = f'{name} class="{style}"' if style else name
    return Html(f"<{opening}>{inner}</{name}>" + ("" if name in ("td", "th") else "\n"))


def note(text: str) -> Html:
    return tag("p", text, style="note")


def table(header: Sequence[str], rows: Iterable[Sequence[object]], wraps: bool = False) -> Html:
    lines = [tag("tr", *(tag("td", cell) for cell in row)) for row in rows]
    head = tag("tr", *(tag("th", title) for title in header))
    return tag("div", tag("table", head, *lines), style="table wraps" if wraps else "table")


def plots(panels: Iterable[Panel], style: str = "") -> Html:
    images = (
        Html(
            f'<img alt="{html.escape(panel.title)}" '
            f'src="data:image/svg+xml;base64,{base64.b64encode(panel.svg).decode()}">\n'
        )
        for panel in panels
    )
    return tag("div", *images, style=f"plots {style}".strip())


def document(title: str, body: Iterable[Html]) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"{tag('title', title)}<style>{_STYLE}</style>\n</head>\n{tag('body', *body)}</html>\n"
    )
