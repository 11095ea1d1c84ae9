"""The manual's Python examples run, and its links lead somewhere."""

import dataclasses
import re
from pathlib import Path

import pytest

from ins_node import measurements

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(EXAMPLE.findall(page.read_text()))
    assert "assert " in code
    exec(compile(code, page.name, "exec"), {})


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", EXAMPLE.sub("", page.read_text()))
    for name, section in links:
        target = page.parent / name if name else page
        assert target.exists(), name
        if section:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
            assert section in anchors, name


def test_the_readme_leads_to_every_page():
    assert [
        page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()
    ] == []


def test_the_api_lists_every_measurement_with_its_fields():
    lines = (ROOT / "docs/api.md").read_text().splitlines()
    for name in set(measurements.__all__) - {"Aid", "Measurement"}:
        (line,) = (line for line in lines if line.startswith(f"| `{name}` |"))
        own = [f.name for f in dataclasses.fields(getattr(measurements, name)) if not f.kw_only]
        assert re.findall(r"`(\w+)`", line.split("|")[2]) in (own, own[1:])
