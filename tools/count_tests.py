"""Say how many tests `colcon test` ran, and fail on none: colcon itself calls that a success."""

from __future__ import annotations

import sys
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree


def outcomes(report: Path) -> Counter[str]:
    counts: Counter[str] = Counter()
    for case in ElementTree.parse(report).iter("testcase"):
        tags = {child.tag for child in case}
        failed = tags & {"failure", "error"}
        counts["failed" if failed else "skipped" if "skipped" in tags else "passed"] += 1
    return counts


def main(report: Path) -> None:
    counts = outcomes(report)
    line = ", ".join(f"{counts[name]} {name}" for name in ("passed", "failed", "skipped"))
    if counts["failed"] or not counts["passed"]:
        sys.exit(f"colcon test: {line}")
    print(f"colcon test: {line}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
