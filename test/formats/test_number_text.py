"""The compiled reader and writer of numbers, against Python's own."""

import math
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ins_node._compiled import has_numba
from ins_node.errors import InsError
from ins_node.formats.number_rows import NumberRows
from ins_node.formats.table import lines, plain_rows, read_table, rows
from ins_node.formats.table.lines import Unsplit

pytestmark = pytest.mark.skipif(not has_numba(), reason="numba is absent or switched off")
FORMATS = ["%.6g", "%.1f", "%.6f", "%.11f", "%.12f"]
EDGES = [0.0, 0.25, 0.5, 1.5e-6, 1e-4, 9.9999996e-5, 0.99999951, 99999.95, 999999.5, 1e6, 2.0**51]


def test_rows_are_written_as_python_writes_them():
    random = np.random.default_rng(0)
    edges = np.array([*EDGES, 5e-324, 1e300, math.inf, math.nan])
    sizes = 10 ** random.uniform(-14, 8, 20_000)
    halves = (random.integers(0, 10**7, 20_000) + 0.5) / 10.0 ** random.integers(1, 13, 20_000)
    values = np.concatenate(
        [edges, np.nextafter(edges, 0), np.nextafter(edges, 9e9), sizes, halves]
    )
    values = np.concatenate([values, -values])
    stamps = random.integers(-(2**62), 2**62, len(values)) >> random.integers(0, 63, len(values))
    for form in FORMATS:
        text = NumberRows([form], ";").text(stamps, values[:, None], np.arange(1))
        assert bytes(text).decode().splitlines() == [
            f"{Decimal(stamp).scaleb(-9):.9f};{'' if math.isnan(value) else form % value}"
            for stamp, value in zip(stamps.tolist(), values.tolist())
        ]


def parsed(cells, kind):
    """The values, and which of them the parser vouches for."""
    result = plain_rows.parse(Unsplit("\n".join([*cells, ""])), np.array([kind]), ",", ".")
    sure = np.ones(len(cells), bool)
    sure[[row for _, row, _ in result.odd]] = False
    return result.values[0], sure


@pytest.mark.parametrize("form", ["%r", "%.18e", "%.6f", "%+.9E"])
def test_numbers_are_read_to_the_last_bit(form):
    random = np.random.default_rng(1)
    values = random.normal(size=30_000) * 10 ** random.uniform(-30, 11, 30_000)
    cells = [form % value for value in values.tolist()]
    found, sure = parsed(cells, plain_rows.NUMBER)
    assert sure.mean() > 0.999
    assert found[sure].tobytes() == np.array([float(cell) for cell in cells])[sure].tobytes()


def test_numbers_at_or_near_half_way_between_two_floats():
    random = np.random.default_rng(2)
    below = random.random(10_000) * 10 ** random.uniform(-20, 19, 10_000)
    middles = [(Decimal(x) + Decimal(math.nextafter(x, math.inf))) / 2 for x in below.tolist()]
    cells = [f"{middle:.18e}" for middle in middles] + ["9007199254740993", "1e23", "1e999"]
    found, sure = parsed(cells, plain_rows.NUMBER)
    assert 0.8 < sure.mean() < 1
    assert (found == [float(cell) for cell in cells])[sure].all()


NUMBERS = st.from_regex(r"[-+]?[0-9]{0,11}(\.[0-9]{0,12})?([eE][-+]?[0-9]{1,2})?", fullmatch=True)
ODD = ["", "nan", "-inf", "NA", "1_0", "1 2", "1e", "-", ".", "0x1", "1.2.3", "1,5", "\r", "9" * 30]
PLAIN = st.floats(-1e3, 1e3).map(repr)
CELLS = st.one_of(PLAIN, PLAIN, PLAIN, NUMBERS, NUMBERS.map(" {} ".format), st.sampled_from(ODD))
ROWS = st.lists(CELLS, min_size=4, max_size=4) | st.lists(CELLS, max_size=5)


@settings(max_examples=400)
@given(st.lists(ROWS, min_size=1, max_size=3), st.sampled_from(",;\t "), st.booleans())
def test_a_table_gives_the_values_and_messages_of_the_careful_parser(
    tmp_path_factory, later, delimiter, commas
):
    table = [["time[s]", "a", "note", "b"]]
    table += [[f"{i / 10}", "1.25", "x", "2.5"] for i in range(1, 9)] + later
    text = "".join(delimiter.join(row) + "\n" for row in table)
    path = tmp_path_factory.getbasetemp() / "table.csv"
    path.write_text(text.replace(".", ",") if commas and delimiter != "," else text)

    def read(**changes):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(lines, "_READ_BYTES", 128)
            patch.setattr(rows, "_HAS_FAST_LOADTXT", False)
            for name, value in changes.items():
                patch.setattr(rows, name, value)
            try:
                chunks = list(read_table(path, {"a": [], "b": []}))
            except InsError as error:
                return str(error)
        return {name: repr([x for c in chunks for x in c[name].tolist()]) for name in chunks[0]}

    assert read(_FEW_LINES=0) == read(_FEW_LINES=math.inf)


def test_a_long_plain_table_needs_no_other_parser_after_its_first_lines(tmp_path, monkeypatch):
    path, calls = tmp_path / "table.csv", []
    path.write_text("time,a\n" + "".join(f"{i / 100},{i / 7!r}\n" for i in range(1, 60_000)))
    slower = rows.RowParser._parse_with_numpy
    monkeypatch.setattr(
        rows.RowParser, "_parse_with_numpy", lambda *args: calls.append(1) or slower(*args)
    )
    chunks = list(read_table(path, {"a": []}))
    assert (len(calls), len(chunks) > 2) == (1, True)
    assert np.array_equal(np.concatenate([c["a"] for c in chunks]), np.arange(1, 60_000) / 7)
    assert np.array_equal(np.concatenate([c["time"] for c in chunks]), np.arange(1, 60_000) * 10**7)
