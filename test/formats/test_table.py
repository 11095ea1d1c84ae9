"""CSV as people save it gives the values of the clean file, or an error that names the line."""

import gzip
import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ins_node.errors import InsError
from ins_node.formats.table import content, header, lines, read_table, rows, times

CLEAN = "time,a,b\n1752003261.729000,0.25,-1.5\n1752003261.739003,1e-05,9.80665\n"
VALUES = {
    "time": [1752003261729000000, 1752003261739003000],
    "a": [0.25, 1e-5],
    "b": [-1.5, 9.80665],
}
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(params=["numpy", "python"])
def read(request, tmp_path, monkeypatch):
    """Every case runs through both parsers. The last table's warnings are in `read.warnings`."""
    if request.param == "python":
        monkeypatch.setattr(rows, "_HAS_FAST_LOADTXT", False)

    def read(content, optional=None):
        path = tmp_path / "t.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        table = read_table(path, {"a": ["alpha"], "b": []}, optional)
        chunks = list(table)
        read.warnings, read.units = table.warnings, table.units
        return {name: np.concatenate([c[name] for c in chunks]).tolist() for name in chunks[0]}

    return read


def each_line(change, text=CLEAN, delimiter=","):
    return "".join(
        delimiter.join(change(line.split(delimiter))) + "\n" for line in text.splitlines()
    )


SAME = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "cp1252": ("Température 20°\n" + CLEAN).encode("cp1252"),
    "shift_jis": ("# 加速度の表\n" + CLEAN).encode("shift_jis"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned tabs": CLEAN.replace(",", "\t\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": "sep=;\n" + SEMICOLONS,
    "decimal commas and tabs": SEMICOLONS.replace(";", "\t"),
    "quoted decimal commas": each_line(lambda c: [f'"{x}"' for x in c], SEMICOLONS, ";").replace(
        ";", ","
    ),
    "grouped digits": SEMICOLONS.replace("1752003261", "1.752.003.261"),
    "title and comments": "Run 3, car\n\n# time a b\n"
    + CLEAN.replace("-1.5\n", "-1.5 # hm\n# x\n"),
    "commented header": "# " + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "order and case": each_line(lambda c: c[::-1]).upper(),
    "alias": CLEAN.replace(",a,", ",Alpha,"),
    "trailing delimiter": CLEAN.replace("5\n", "5,\n"),
    "index column": each_line(lambda c: ["" if c[0] == "time" else "7", *c]),
    "notes": each_line(lambda c: [*c, "note" if c[0] == "time" else '"two,\nlines"']),
    "header again": CLEAN.replace("-1.5\n", "-1.5\n\ufefftime,a,b\n"),
    "row of units": CLEAN.replace("b\n", "b\ns,m,-\n"),
    "unicode minus": CLEAN.replace("-1.5", "\u22121.5"),
    "tail of zeros": CLEAN + "\0" * 3_000_000,
    "nanoseconds": CLEAN.replace("61.729000", "61729000000").replace("61.739003", "61739003000"),
    "scientific time": CLEAN.replace("1752003261.729000", "1.752003261729e+09"),
    "iso 8601": CLEAN.replace("1752003261.729000", "2025-07-08T19:34:21.729Z").replace(
        "1752003261.739003", "2025-07-08 21:34:21.739003+02:00"
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_saved_forms_give_the_clean_values(read, form):
    assert read(SAME[form]) == VALUES
    assert read.warnings == []


REFUSED = {
    "": "is empty",
    "time,a,b\n": "no rows",
    "0.1,1,2\n": "no header.*time, a, b",
    "x\ntime,a,c\n0,1,2\n": "line 2: the header has no column for b",
    "time,a,A,b\n0,1,2,3\n": "line 1: 'a' and 'A' could each be a",
    "time,a,b\n0.1,1,2\n\n0.2,oops,2\n": "line 4: 'oops' in the column a is not a number",
    "time,a,b\n0.1,1_0,2\n": "line 2: '1_0'",
    "time,a,b\n0.1,1\n0.2,1,2\n": "line 2: the header has 3 cells, but this row has 2",
    "time,a,b\n0,1,1,5,2,5\n": "line 2: .*decimal commas",
    "time,a,b\n0.1,1,2\n,1,2\n": "line 3: '' in the column time is not a time",
    "time,a,b\n0.1,1,2\n#DIV/0!,1,2\n": "line 3: '#DIV/0!'",
    "time;a;b\n0,1;1,5;2,5\n0,2;1.234;2,5\n": "line 3: '1.234' .* ambiguous",
    'time,a,b\n1,"1,234",2\n': "line 2: '1,234' .* ambiguous",
    'time,a,b,note\n0.1,1,2,"open\n0.2,1,2,x\n': "line 2: a quotation mark",
    "time,a,b\n01/02/2024 10:00,1,2\n": "line 2: .*ISO 8601",
    "time,a,b\n2024-02-30T10:00:00Z,1,2\n": "line 2: .*not a valid time",
    "time [days],a,b\n1,1,2\n": r"unit of 'time \[days\]'",
    "time,a,b\n10000,1,2\n20000,1,2\n30000,1,2\n40000,1,2\n": r"unclear.*'time \[us\]'",
    "PK\x03\x04": "workbook",
    "\x7fELF\2\1\1" + "\0" * 9 + "\3\0>\0\1": "not a text file",
}


@pytest.mark.parametrize("content", REFUSED)
def test_unclear_files_are_refused_with_the_cause(read, content):
    with pytest.raises(InsError, match=rf"t\.csv.*{REFUSED[content]}"):
        read(content)


def test_empty_cells_are_nan_and_absent_optional_columns_are_absent(read):
    table = read("time,a,b,c\n1.5,,NaN,3\n2.5,n/a,inf,4\n", {"c": [], "d": []})
    np.testing.assert_equal(
        table,
        {"time": [15 * 10**8, 25 * 10**8], "a": [np.nan] * 2, "b": [np.nan, np.inf], "c": [3, 4]},
    )


@pytest.mark.parametrize(
    ("title", "start", "step", "unit_ns", "warns"),
    [
        ("time", 5, 1, 10**9, False),
        ("time", 10**9, 10**7, 1, False),
        ("time [ms]", 0, 10, 10**6, False),
        ("Timestamp (µs)", 0, 10**4, 10**3, False),
        ("time_ns", 0, 100, 1, False),
        ("time", 1752003261729, 10, 10**6, True),
        ("time", 1752003261729000, 10**4, 10**3, True),
    ],
)
def test_unit_of_time(read, title, start, step, unit_ns, warns):
    stamps = [start + step * i for i in range(6)]
    table = read(f"{title},a,b\n" + "".join(f"{stamp},1,2\n" for stamp in stamps))
    assert table["time"] == [stamp * unit_ns for stamp in stamps]
    assert bool(read.warnings) == warns


def test_a_time_with_no_zone_is_utc_and_says_so(read):
    assert read("time,a,b\n1970-01-02 00:00:01.5,1,2\n")["time"] == [86401_500_000_000]
    assert "UTC" in read.warnings[0]


def test_odd_stamps_are_passed_on(read):
    stamps = ["0.01", "0.02", "0.03", "0.04", "0", "-0.5", "99999999999", "1e999", "0.0000000016"]
    table = read("time,a,b\n" + "".join(f"{stamp},1,2\n" for stamp in stamps))
    assert table["time"][4:] == [0, -500_000_000, times.LATEST_NS, times.LATEST_NS, 2]


@given(st.lists(st.tuples(st.integers(0, times.LATEST_NS), st.integers(0, 9)), min_size=1))
def test_times_are_exact(cases):
    wanted = [ns - ns % 10 ** (9 - decimals) for ns, decimals in cases]
    cells = [f"{ns // 10**9}." + f"{ns % 10**9:09}"[:decimals] for ns, decimals in cases]
    assert times.column_ns(np.array(cells, "S32"), 9).tolist() == wanted
    assert [times.number_ns(cell, 9) for cell in cells] == wanted


def test_decimal_commas_that_begin_late(read):
    text = "time [ms];a;b\n" + "".join(f"{i};0;0\n" for i in range(500)) + "500;0,5;1\n"
    assert read(text)["a"][-2:] == [0, 0.5]


@pytest.mark.parametrize("last", ["9.80665", "-4.27047423e-05"])
def test_a_last_line_cut_anywhere_is_left_out(read, last):
    text = "time,a,b\n" + "".join(f"{i}.5,1.0,{last}\n" for i in range(20))
    line = f"20.5,1.0,{last}"
    for length in range(1, len(line)):
        assert read(text + line[:length])["b"] == [float(last)] * 20
        assert "cut off at line 22" in read.warnings[0]
    assert read(text + line)["b"] == [float(last)] * 21


def test_rows_and_line_numbers_hold_across_chunks(read, monkeypatch):
    monkeypatch.setattr(lines, "_READ_BYTES", 250)
    text = "time,a,b,note\r\n" + "".join(f'{i}.5,{i},2,"x\r\ny"\r\n' for i in range(300))
    assert read(text.encode("utf-16"))["a"] == list(range(300))
    with pytest.raises(InsError, match="line 602: 'x'"):
        read(text + "300.5,x,2,\r\n")


def test_gzip_that_is_cut_off_or_damaged(read):
    packed = gzip.compress(("time,a,b\n" + "".join(f"{i}.5,{i},2\n" for i in range(999))).encode())
    values = read(packed[: len(packed) // 2])["a"]
    assert len(values) > 300
    assert values == list(range(len(values)))
    assert "cut off" in read.warnings[0]
    with pytest.raises(InsError, match="damaged gzip"):
        read(packed[:-8] + b"\1" * 8)


def test_gzip_that_ends_in_zeros_gives_what_it_would_without_them(read, monkeypatch):
    monkeypatch.setattr(content, "_PACKED_BYTES", 100)
    packed = gzip.compress(("time,a,b\n" + "".join(f"{i}.5,{i},2\n" for i in range(300))).encode())
    for cut in [*range(500, len(packed), 61), len(packed) - 8]:
        values = read(packed[:cut])["a"]
        assert values == list(range(len(values)))
        for zeros in (8, 4096):
            assert read(packed[:cut] + bytes(zeros))["a"] == values
            assert "cut off" in read.warnings[0]
    joined = packed + bytes(250) + gzip.compress(b"300.5,300,2\n") + gzip.compress(b"")
    for zeros in (0, 4096):
        assert (read(joined + bytes(zeros))["a"], read.warnings) == (list(range(301)), [])


@given(
    st.lists(st.tuples(st.binary(max_size=9), st.integers(0, 300)), max_size=4),
    st.sampled_from([0, 1, 9]),
    st.integers(1, 400),
)
def test_whole_gzip_is_unpacked_exactly(tmp_path_factory, runs, level, size):
    data = b"".join(part + bytes(zeros) for part, zeros in runs)
    (path := tmp_path_factory.getbasetemp() / "whole.gz").write_bytes(gzip.compress(data, level))
    whole = content.Content(path)
    assert list(whole.pieces(size)) == [data[at : at + size] for at in range(0, len(data), size)]
    assert not whole.is_cut


@pytest.mark.parametrize("idle", ["\n", " \r\n", ",,\n", "# 1\n"])
def test_limit_on_lines_that_hold_no_row(read, monkeypatch, idle):
    monkeypatch.setattr(rows, "MAX_IDLE_LINES", 1000)
    monkeypatch.setattr(lines, "_READ_BYTES", 500)

    def spaced(count):
        return "time,a,b\n" + "".join(f"{i}.5,{i},2\n" + idle * count for i in range(300))

    assert read(CLEAN + idle * 1000) == VALUES
    assert read(spaced(10))["a"] == list(range(300))
    for text in (CLEAN + idle * 100_000, spaced(100)):
        with pytest.raises(InsError, match=r"line 1\d{3}: over 1000 lines .* blank or comments"):
            read(gzip.compress(text.encode()))


def test_rows_that_hold_only_other_columns_are_not_blank(read, monkeypatch):
    monkeypatch.setattr(rows, "MAX_IDLE_LINES", 10)
    assert read("__time,a,b,c\n1.5,1,2,\n" + "2.5,,,3\n" * 100)["a"] == [1]


def test_the_titles_of_a_wide_table_are_not_searched_again_for_each_column(read, monkeypatch):
    searches, export_of = [], header.export_of
    monkeypatch.setattr(header, "export_of", lambda titles: searches.append(1) or export_of(titles))
    assert read(each_line(lambda cells: [*cells, *["x"] * 500])) == VALUES
    assert len(searches) < 10


def test_limit_on_the_words_above_a_header(read, monkeypatch):
    monkeypatch.setattr(header, "MAX_PREAMBLE_CELLS", 250)
    assert read(("x," * 100 + "\n") * 2 + CLEAN) == VALUES
    with pytest.raises(InsError, match="no header in its first 3 lines"):
        read(("x," * 100 + "\n") * 3 + CLEAN)


def test_limit_on_line_length(read):
    with pytest.raises(InsError, match=r"line 4: .*limit of 1048576 characters"):
        read(gzip.compress(CLEAN.encode() + b"1" * 5_000_000))


def test_limit_on_columns(read):
    with pytest.raises(InsError, match=r"line 1: .*20000 columns"):
        read("x," * 20_000 + CLEAN)


def test_paths_that_are_not_files(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, cause in {"absent": "No such file", "pipe": "not a regular file"}.items():
        with pytest.raises(InsError, match=cause):
            read_table(tmp_path / name, {})
