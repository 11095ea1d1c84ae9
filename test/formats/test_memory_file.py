"""The memory file opens whole or says why not, and nothing else is ever overwritten."""

import dataclasses
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from restarting import WHEELED, drive, part, shift

from ins_node.formats.memory_file import MemoryFile
from ins_node.intake.notices import Notices
from ins_node.navigator.memory.saved import is_outdated

VERSION_1 = Path(__file__).parent / "memory_version_1.json"  # as written; it must never change


@pytest.fixture
def path(tmp_path):
    return Path(shutil.copy(VERSION_1, tmp_path / "memory"))


def opened(path):
    file = MemoryFile(str(path), notices := Notices())
    return file, file.read(), " ".join(notice.message for notice in notices.values())


def test_version_1_opens_whole_and_is_written_again_as_it_was(path):
    file, saved, said = opened(path)
    assert not said and file.write(saved) is None
    assert json.loads(path.read_text()) == json.loads(VERSION_1.read_text())
    navigator, rows = shift(path, part(drive(), 0, 1, []))
    assert rows["roll_pitch_heading_deg"][0, 2] == pytest.approx(saved.pose.heading_deg)
    assert rows["latitude_deg"][0] == pytest.approx(saved.pose.place[0], abs=1e-9)
    assert navigator.estimates["wheel_scale"][0] == pytest.approx(1 / 1.04, abs=0.005)


def test_a_file_that_is_torn_anywhere_is_kept_aside(path):
    whole = path.read_bytes()
    torn = [whole[:cut] for cut in (0, 1, 9, 30, 500, len(whole) - 3)]
    for number, data in enumerate([*torn, bytes(4096), whole[:700] + bytes(300)]):
        path.write_bytes(data)
        file, saved, said = opened(path)
        aside = Path(f"{path}.damaged{number or ''}")
        assert saved is None and str(aside) in said and aside.read_bytes() == data
        assert file.write(opened(VERSION_1)[1]) is None


def leaves(content):
    for key, value in content.items() if isinstance(content, dict) else enumerate(content):
        yield content, key
        if isinstance(value, dict | list):
            yield from leaves(value)


@pytest.mark.parametrize("wild", [float("nan"), 1e300, -1e9, 1e9, 0, "text", None, [], True])
def test_no_value_anywhere_makes_the_navigator_fail(path, wild):
    content, samples = json.loads(path.read_text()), part(drive(), 0, 1)
    places = list(leaves(content))
    for parent, key in random.Random(str(wild)).sample(places, 25):
        sound, parent[key] = parent[key], wild
        path.write_text(json.dumps(content))
        parent[key] = sound
        _, saved, said = opened(path)
        assert bool(saved) != bool(said)
        if saved:
            assert len(shift(path, samples)[1])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("vehicle: wheeled\n", "not a memory"),
        ('{"format_version": 1, "verdict": "ok"}', "not a memory"),
        ("[" * 100_000, "not a memory"),
        ('{"format": "ins_node memory", "format_version": 2}', "later release"),
    ],
)
def test_a_foreign_file_is_left_alone(path, text, cause):
    path.write_text(text)
    file, saved, said = opened(path)
    assert saved is None and cause in said and cause in file.write(opened(VERSION_1)[1])
    assert path.read_text() == text and list(path.parent.iterdir()) == [path]


def test_what_cannot_be_written_is_named(path):
    saved = opened(path)[1]
    assert "not a memory" in opened(path.parent)[2]
    assert "cannot be written" in opened(path / "below_a_file")[0].write(saved)
    path.chmod(0o444)
    assert "read-only" in opened(path)[0].write(saved)


def test_folders_are_made_and_a_link_is_followed(tmp_path):
    (link := tmp_path / "link").symlink_to(target := tmp_path / "new/folder/memory")
    assert opened(link)[0].write(saved := opened(VERSION_1)[1]) is None
    assert link.is_symlink() and opened(target)[1] == saved


_WRITER = """
import os, sys
from ins_node.formats.memory_file import MemoryFile
from ins_node.intake.notices import Notices
file = MemoryFile(sys.argv[1], Notices())
saved = file.read()
while sys.stdin.readline():
    if (child := os.fork()) == 0:
        print(os.getpid(), flush=True)
        for _ in range(100_000):
            file.write(saved)
        os._exit(0)
    os.waitpid(child, 0)
    print(flush=True)
"""


def test_a_writer_that_never_rests_is_killed_at_many_moments(path):
    saved, moments = opened(path)[1], random.Random(1)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen([sys.executable, "-c", _WRITER, path], **pipes) as parent:
        for _ in range(100):
            print(file=parent.stdin)
            child = int(parent.stdout.readline())
            time.sleep(moments.uniform(0, 0.01))
            os.kill(child, signal.SIGKILL)
            parent.stdout.readline()
            assert opened(path)[1:] == (saved, "")
    assert len(list(path.parent.iterdir())) <= 2


def test_it_is_written_seldom_but_never_says_parked_once_the_vehicle_has_left():
    parked = opened(VERSION_1)[1]

    def later(seconds, **pose):
        changes = {"pose": dataclasses.replace(parked.pose, **pose)}
        return dataclasses.replace(parked, stamp_ns=parked.stamp_ns + seconds * 10**9, **changes)

    moving = later(1, at_rest=False)
    assert not is_outdated(parked, later(10**6), 2.0, failed=False)
    assert is_outdated(parked, later(3), 2.0, failed=True)
    assert is_outdated(parked, later(3, heading_deg=parked.pose.heading_deg + 9), 2.0, False)
    assert is_outdated(parked, moving, 2.0, False)
    assert not is_outdated(moving, later(2, at_rest=False), 2.0, False)
    assert is_outdated(moving, later(4), 2.0, False)


def test_a_replay_keeps_it_but_not_from_an_older_recording(replayed, tmp_path):
    path, trip = tmp_path / "memory", drive()
    parameters = WHEELED | {"memory.file": str(path), "imu.grade": "consumer"}
    replayed(part(trip, 0, 4), parameters, report=False)
    summary = replayed(part(trip, 5, 7), parameters)[1]
    assert (summary["alignment"]["method"], summary["warnings"]) == ("memory", [])
    kept = path.read_bytes()
    summary = replayed(part(trip, 0, 4), parameters, report=False)[1]
    assert "left as it was" in " ".join(summary["warnings"]) and path.read_bytes() == kept
