"""The compiled parser and formatter of numbers, beside numpy and pandas, which apt has too."""

from __future__ import annotations

import io
import time
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from ins_node.formats.number_rows import NumberRows
from ins_node.formats.table import plain_rows, times
from ins_node.formats.table.lines import Unsplit

_ROWS, _ROUNDS = 5000, 7  # about as many rows as the replay takes at a time


def _race(title: str, rivals: Mapping[str, Callable[[], object]]) -> None:
    """The best CPU time of several rounds, taken in turns. The first rival is ours."""
    best_s = dict.fromkeys(rivals, np.inf)
    for _ in range(_ROUNDS):
        for name, work in rivals.items():
            began = time.process_time()
            work()
            best_s[name] = min(best_s[name], time.process_time() - began)
    (_, ours_s), *others = best_s.items()
    ratios = ", ".join(f"{name} {each_s / ours_s:.1f}" for name, each_s in others)
    print(f"{title}: {ours_s / _ROWS * 1e6:.2f} us a row. Times as long: {ratios}", flush=True)


def _read(title: str, form: str) -> None:
    """An IMU's table. The libraries are spared reading its times to the nanosecond."""
    values = np.random.default_rng(0).normal(size=(_ROWS, 6))
    line = ",".join(["%.9f", *[form] * 6]) + "\n"
    text = "".join(line % (1.7e9 + i / 200, *row) for i, row in enumerate(values.tolist()))
    kinds = np.array([times.DIGITS_TO_NS["s"], *[plain_rows.NUMBER] * 6])
    parsed = plain_rows.parse(Unsplit(text), kinds, ",", ".")
    expected = np.loadtxt(text.split("\n"), delimiter=",")[:, 1:]
    assert parsed and len(parsed.odd) < _ROWS / 100
    assert np.count_nonzero(expected != parsed.values[1:].T) <= len(parsed.odd)
    _race(
        title,
        {
            "ours": lambda: plain_rows.parse(Unsplit(text), kinds, ",", "."),
            "numpy": lambda: np.loadtxt(text.split("\n"), delimiter=",", comments=None),
            "pandas": lambda: pd.read_csv(
                io.StringIO(text), header=None, float_precision="round_trip"
            ),
            "pandas, inexact": lambda: pd.read_csv(io.StringIO(text), header=None),
        },
    )


def _write() -> None:
    """As many columns as trajectory.csv has."""
    table = np.random.default_rng(0).normal(size=(_ROWS, 18)) * 100.0
    stamps_ns = 1_700_000_000 * 10**9 + np.arange(_ROWS) * 5_000_000
    timed = np.column_stack([stamps_ns * 1e-9, table])
    ours, frame = NumberRows(["%.9f"] * 18, ","), pd.DataFrame(timed)
    _race(
        "Writing 18 columns",
        {
            "ours": lambda: ours.text(stamps_ns, table, np.arange(18)),
            "numpy": lambda: np.savetxt(io.BytesIO(), timed, "%.9f", ","),
            "pandas": lambda: frame.to_csv(io.StringIO(), float_format="%.9f", index=False),
        },
    )


def main() -> None:
    print(f"numpy {np.__version__}, pandas {pd.__version__}")
    _read("Reading 6 decimals", "%.6f")
    _read("Reading 17 digits", "%r")
    _write()
