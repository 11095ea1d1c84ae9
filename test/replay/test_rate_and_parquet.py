"""--rate and --export parquet, checked against the full trajectory.csv."""

import sys

import numpy as np
import pytest

from ins_node.cli import main
from ins_node.errors import InsError

SHORT = {"duration_s": 12, "rest_s": 8}


def lines(folder, name="trajectory.csv"):
    return (folder / name).read_text().splitlines()


@pytest.mark.parametrize(("rate_hz", "step"), [(10, 5), (0.5, 100), (50, 1), (1e12, 1)])
def test_a_rate_keeps_every_nth_row_however_the_run_is_cut(simulated, replayed, rate_hz, step):
    options = {"exports": ["tum", "geojson"], "report": False}
    full, summary = replayed(simulated(**SHORT), **options)
    thin, thin_summary = replayed(simulated(block=37, **SHORT), rate_hz=rate_hz, **options)
    for name in ("trajectory.csv", "trajectory.tum"):
        header, first, *rows = lines(full, name)
        due = [row for row in rows if round(float(row[:20]) * 50) % step == 0]
        assert len(due) > 2
        assert lines(thin, name) == [header, first, *due]
    assert lines(thin, "trajectory.geojson") == lines(full, "trajectory.geojson")
    assert thin_summary["end"] == summary["end"]


def test_each_pass_keeps_its_first_row_at_any_rate(simulated, replayed):
    run = simulated("rest", duration_s=8, gnss_rate_hz=0)
    folder, _ = replayed([*run, *run], rate_hz=1e-300, report=False)
    _, first, second = lines(folder)
    assert first == second


@pytest.mark.parametrize("rate_hz", [0, -1, float("nan")])
def test_a_rate_must_be_positive(replayed, rate_hz):
    with pytest.raises(InsError, match="above 0 Hz"):
        replayed([], rate_hz=rate_hz)


@pytest.mark.parametrize("gnss_rate_hz", [0, 1])
def test_parquet_holds_what_the_csv_does(simulated, replayed, monkeypatch, gnss_rate_hz):
    parquet = pytest.importorskip("pyarrow.parquet")
    monkeypatch.setattr("ins_node.formats.parquet_export._GROUP_ROWS", 100)
    run = simulated(block=37, gnss_rate_hz=gnss_rate_hz, **SHORT)
    folder, _ = replayed(run, exports=["parquet"], report=False)
    file = parquet.ParquetFile(folder / "trajectory.parquet")
    table, (header, *rows) = file.read().to_pydict(), lines(folder)
    assert file.num_row_groups > 2
    for name, cells in zip(header.split(","), zip(*(row.split(",") for row in rows))):
        assert [value is None for value in table[name]] == [not cell for cell in cells]
        values = np.array([cell or "nan" for cell in cells], float)
        tolerance = 1e-5 * values.max() if name.startswith("sigma") else 1e-6
        assert np.allclose(np.array(table[name], float), values, 0, tolerance, equal_nan=True)
    assert (None in table["latitude"]) == (gnss_rate_hz == 0)
    assert table["stamp_ns"] == [int(row[:20].replace(".", "")) for row in rows]
    assert set(table["pass"]) == {1}
    assert set(table["position_known"]) == {True}


def test_without_pyarrow_the_export_says_what_to_install(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    monkeypatch.delitem(sys.modules, "ins_node.formats.parquet_export", raising=False)
    source, out = tmp_path / "imu.csv", tmp_path / "out"
    source.write_text("time,gx,gy,gz,ax,ay,az\n0.01,0,0,0,0,0,9.8\n")
    assert main(["replay", str(source), "--out", str(out), "--export", "parquet"]) == 1
    assert "pip install pyarrow" in capsys.readouterr().err
    assert not list(out.iterdir())
