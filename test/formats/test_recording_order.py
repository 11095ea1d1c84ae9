"""The order in which a recording gives out IMU blocks and aids."""

import tracemalloc
from itertools import pairwise

import numpy as np
import pytest

from ins_node.errors import InsError
from ins_node.formats.recording.reader import open_recording
from ins_node.formats.table import lines
from ins_node.measurements import ImuBlock


@pytest.fixture(params=[1 << 19, 1500], ids=["one chunk", "many chunks"])
def record(request, tmp_path, monkeypatch):
    """A recording from stamps in seconds. Each speed is its row's number."""
    monkeypatch.setattr(lines, "_READ_BYTES", request.param)

    def record(imu_s, speed_s, **options):
        imu, speed = tmp_path / "imu.csv", tmp_path / "speed.csv"
        imu.write_text(
            "t[s],gx,gy,gz,ax,ay,az\n" + "".join(f"{t:.3f},0,0,0,0,0,9\n" for t in imu_s)
        )
        speed.write_text("t[s],speed\n" + "".join(f"{t:.3f},{i}\n" for i, t in enumerate(speed_s)))
        return open_recording(imu, speed=speed, **options)

    return record


def ticks(start_s, stop_s, rate_hz=20):
    return [i / rate_hz for i in range(round(start_s * rate_hz), round(stop_s * rate_hz))]


def unpack(measurements):
    """The IMU's stamps; each speed with the number of samples before it; the blocks' edges."""
    stamps_s, speeds, edges = [], [], [0]
    for measurement in measurements:
        if isinstance(measurement, ImuBlock):
            stamps_s += (measurement.stamp_ns / 1e9).tolist()
            edges.append(len(stamps_s))
        else:
            speeds.append((int(measurement.speed_mps), len(stamps_s)))
    return stamps_s, speeds, edges


def assert_timely(measurements, imu_s, due):
    """`due` gives each speed, in order, and the sample that it belongs before."""
    stamps_s, speeds, _ = unpack(measurements)
    assert stamps_s == pytest.approx(imu_s)
    assert [speed for speed, _ in speeds] == [speed for speed, _ in due]
    for (_, given_at), (_, due_at) in zip(speeds, due):
        assert due_at - 26 * 20 <= given_at <= due_at


@pytest.mark.parametrize("rate_hz", [20, 200])
def test_aids_come_before_the_block_that_ends_within_5_s_of_them(record, rate_hz):
    imu_s, speed_s = ticks(0, 70, rate_hz), ticks(0, 70, 2)
    stamps_s, speeds, edges = unpack(record(imu_s, speed_s))
    assert stamps_s == imu_s
    assert [speed for speed, _ in speeds] == list(range(len(speed_s)))
    for start, stop in pairwise(edges):
        assert 0 < stop - start <= 2000
        assert imu_s[stop - 1] - imu_s[start] <= 20 + 1e-9
        given = sum(at <= start for _, at in speeds)
        assert given == sum(t <= imu_s[stop - 1] + 5 + 1e-9 for t in speed_s)


def test_arrival_order_has_no_look_ahead(record):
    recording = record(ticks(0, 50), [t + 0.01 for t in range(50)])
    stamps_s, speeds, _ = unpack(recording.in_arrival_order())
    assert stamps_s == ticks(0, 50)
    assert speeds == [(i, 20 * i + 1) for i in range(50)]
    assert unpack(recording)[0] == stamps_s  # it can be read again


@pytest.mark.parametrize("table_loops", [True, False])
def test_look_ahead_stops_at_a_step_back(record, table_loops):
    imu_s = ticks(100, 143) * 2
    recording = record(imu_s, ticks(100, 143, 1) * (1 + table_loops))
    _, speeds, edges = unpack(recording)
    assert 860 in edges
    assert [at < 860 for _, at in speeds] == [True] * 43 + [False] * 43
    assert_timely(recording, imu_s, [(i if table_loops else i % 43, 20 * i) for i in range(86)])
    assert recording.warnings == []


@pytest.mark.parametrize("stray_s", [0, 1e9])
@pytest.mark.parametrize("at", [0, 70, -1])
def test_one_stray_stamp_in_either_file_upsets_nothing(record, stray_s, at):
    imu_s, speed_s = ticks(1000, 1120), ticks(1000, 1120, 1)
    imu_s[at] = speed_s[at] = stray_s
    stamps_s, speeds, _ = unpack(record(imu_s, speed_s))
    assert stamps_s == imu_s
    assert [speed for speed, _ in speeds] == list(range(120))
    del speeds[at]  # the stray row has no right place
    assert all(20 * i - 30 * 20 <= given_at <= 20 * i for i, given_at in speeds)


def test_a_first_stamp_of_zero_is_not_another_clock(record):
    recording = record([0, *ticks(1.7e9, 1.7e9 + 30)], ticks(1.7e9, 1.7e9 + 30, 1))
    assert [speed for speed, _ in unpack(recording)[1]] == list(range(30))


def test_aids_far_from_every_sample_are_left_out(record):
    recording = record(ticks(100, 110) + ticks(1000, 1010), ticks(0, 2000, 1))
    assert [speed for speed, _ in unpack(recording)[1]] == [*range(70, 140), *range(970, 1040)]


def test_a_receiver_that_starts_late_is_not_another_clock(record):
    recording = record(ticks(0, 300), ticks(200, 300, 1))
    assert_timely(recording, ticks(0, 300), [(i, 20 * (200 + i)) for i in range(100)])
    assert recording.warnings == []


@pytest.mark.parametrize(("imu_s", "table_s"), [(0, 1.7e9), (1.7e9, 0), (0, 5000)])
def test_a_table_on_another_clock_shows_a_few_rows(record, imu_s, table_s):
    recording = record(ticks(imu_s, imu_s + 100), ticks(table_s, table_s + 1000, 1))
    speeds = [speed for speed, _ in unpack(recording)[1]]
    assert speeds in (list(range(20)), list(range(60)))
    (warning,) = recording.warnings
    assert f"starts at {table_s:.3f} s and the IMU at {imu_s:.3f} s" in warning


def test_a_table_out_of_order_is_named(record):
    with pytest.raises(InsError, match=r"speed\.csv.*time runs backwards"):
        list(record(ticks(0, 10), ticks(0, 10, 1)[::-1]))
    recording = record(ticks(0, 40), ticks(20, 40, 1) + ticks(0, 20, 1))
    assert len(unpack(recording)[1]) == 20
    assert "Time steps back" in recording.warnings[0]


@pytest.mark.parametrize("options", [{"aids": ["gnss"]}, {"topics": {"speed": "none"}}])
def test_a_table_for_an_aid_that_is_off_is_not_read(record, options):
    recording = record(ticks(0, 1), [0.5], **options)
    assert unpack(recording)[1] == []
    assert "the speed aid is off" in recording.warnings[0]
    assert [path.name for path in recording.paths] == ["imu.csv", "speed.csv"]


def test_a_topic_needs_a_bag(record):
    with pytest.raises(InsError, match="--gnss-topic needs a bag"):
        record([0], [0], topics={"gnss": "/fix"})


@pytest.mark.parametrize("step_s", [0.01, 0], ids=["running", "stamps all zero"])
def test_memory_does_not_grow_with_length(tmp_path, monkeypatch, step_s):
    monkeypatch.setattr(lines, "_READ_BYTES", 1 << 15)
    monkeypatch.setattr("ins_node.formats.recording.order._LOOK_AHEAD_SAMPLES", 2000)
    peaks = []
    for count in (10_000, 50_000):
        path = tmp_path / f"{count}.csv"
        rows = "".join(f"{t:08.2f},0,0,0,0,0,9,45,7\n" for t in np.arange(count) * step_s)
        path.write_text("time,gx,gy,gz,ax,ay,az,lat,lon\n" + rows)
        recording = open_recording(path, gnss=path if step_s else None)
        tracemalloc.start()
        assert sum(len(m.stamp_ns) for m in recording if isinstance(m, ImuBlock)) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]
