"""IMU messages that are decoded together must give what they give one by one."""

import dataclasses

import numpy as np
import pytest
from test_bags import FIX, IMU, Entry, imus, steps_of, write_bag

from ins_node import Config
from ins_node.formats.bag import decoding
from ins_node.formats.recording.reader import open_recording
from ins_node.measurements import ImuBlock


def read(path):
    recording = open_recording(path)
    found = [
        [np.asarray(value).tolist() for value in dataclasses.astuple(each)]
        if isinstance(each, ImuBlock)
        else (each, arrival_ns)
        for each, arrival_ns in recording.with_arrivals(Config())
    ]
    return found, recording.warnings


@pytest.mark.parametrize("form", ["mcap", "ros1"])
def test_odd_messages_among_many_are_told_apart(tmp_path, monkeypatch, form):
    entries = imus([*range(1000), *range(2000, 2300)])  # with 50 s of silence
    entries[150].fields["header.frame_id"] = "/imu_lonk"
    entries[300].fields["header.frame_id"] = "a_longer_name_than_that"
    entries[450].fields["linear_acceleration_covariance"] = np.full(9, -1.0)
    entries[600] = Entry("/imu", IMU, 600, payload=b"\0\1\0\0" + b"\xff" * 320)
    fixes = [Entry("/fix", FIX, at + 0.5, {"latitude": at / 100}) for at in range(-50, 2400, 50)]
    path = write_bag(tmp_path / "bag", [*entries, *fixes], form)
    singly, unpack = [], decoding._unpack_imu
    monkeypatch.setattr(decoding, "_unpack_imu", lambda *args: singly.append(1) or unpack(*args))
    together = read(path)
    assert len(singly) <= 4 * 2 * decoding._FEW < len(entries)  # only those near the odd four
    assert steps_of(open_recording(path)) == [entry.at for entry in entries if not entry.payload]
    assert together[1] == [f"1 of the messages on /imu in {path} cannot be decoded."]
    monkeypatch.setattr(decoding, "_FEW", len(entries) + 1)
    assert together == read(path)
