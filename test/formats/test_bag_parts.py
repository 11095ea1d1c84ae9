"""A split bag's parts come in the order of recording, under each recorder's names."""

import pytest

from ins_node.errors import InsError
from ins_node.formats.bag.parts import parts_in

# The seconds do not rise, and the local time steps back an hour after the tenth part.
TIMES = [(2, 50 + k, (50 + 23 * k) % 60) if k < 10 else (2, k - 10, 7) for k in range(12)]
NAMINGS = {
    "Lyrical": "{k}_run_2026_10_25-{0:02}_{1:02}_{2:02}.mcap",
    "Lyrical, compressed": "{k}_7_run_1_2026_10_25-{0:02}_{1:02}_{2:02}.db3.zstd",
    "Lyrical, within a second": "{k}_rosbag2_2026_10_25-02_50_50.mcap",
    "Jazzy": "rosbag2_2026_10_25-02_50_50_{k}.mcap",
    "Jazzy, named much as Lyrical does": "1_run_2026_10_25-02_50_{k}.db3",
    "ROS 1": "run_2026-10-25-{0:02}-{1:02}-{2:02}_{k}.bag",
    "ROS 1, with no prefix": "2026-10-25-{0:02}-{1:02}-{2:02}_{k}.bag",
}


def named(naming):
    return [NAMINGS[naming].format(*time, k=k) for k, time in enumerate(TIMES)]


def found(folder, names, listed=()):
    for name in names:
        (folder / name).touch()
    if listed:
        lines = ["  relative_file_paths:", *(f"    - {name}" for name in listed), "  files:"]
        lines += [f"    - path: {name}" for name in listed]
        (folder / "metadata.yaml").write_text("\n".join(lines))
    warnings = []
    return [path.name for path in parts_in(folder, warnings.append)], warnings


@pytest.mark.parametrize("naming", NAMINGS)
@pytest.mark.parametrize("metadata", ["none", "whole", "stale", "out of order"])
def test_parts_are_ordered_by_their_numbers(tmp_path, naming, metadata):
    names = named(naming)
    listed = {"none": [], "whole": names, "stale": names[:3], "out of order": names[::-1]}
    assert found(tmp_path, names, listed[metadata]) == (names, [])


@pytest.mark.parametrize("naming", ["Lyrical", "Jazzy", "ROS 1"])
def test_a_gap_is_named_but_the_oldest_parts_may_have_been_dropped(tmp_path, naming):
    names = named(naming)
    kept, (warning,) = found(tmp_path, names[3:5] + names[6:])
    assert kept == names[3:5] + names[6:]
    assert f"lacks what came between {names[4]} and {names[6]}." in warning


def test_parts_with_no_numbers_come_as_the_metadata_lists_them(tmp_path):
    names = ["start.mcap", "middle.mcap", "end.mcap"]
    assert found(tmp_path, names, names) == (names, [])


@pytest.mark.parametrize(
    "other", ["0_run_2026_10_25-02_50_55.mcap", "1_walk_2026_10_25-02_50_55.mcap", "run_1.mcap"]
)
def test_two_recordings_in_a_folder_are_told_apart_only_by_the_metadata(tmp_path, other):
    names = named("Lyrical")
    with pytest.raises(InsError, match="several recordings"):
        found(tmp_path, [names[0], other])
    assert found(tmp_path, names, names) == (names, [])
