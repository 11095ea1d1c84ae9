"""Ranges to anchors."""

import ast
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from driving import assert_finite, assert_same, both, live, run, said, simulated
from sensing import Senses

from ins_node.aids import api, ranges, registry
from ins_node.cli import main
from ins_node.measurements import Range, StaticTransform
from ins_node.simulator import csv_files

FACING = {"initial.heading": 30}
LEVEL = (1.0, 0.0, 0.0, 0.0)


def drive(duration_s=40, each=5, seed=0):
    trip = simulated("drive", "consumer", duration_s, rate_hz=25)
    return trip, Senses(trip, each, seed)


def level_error(senses, rows, from_s=15):
    return senses.errors(rows, from_s)[0].max()


def test_it_uses_the_public_interface_alone():
    tree = ast.parse(Path(ranges.__file__).read_text())
    used = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            assert not any(each.name.startswith("ins_node") for each in node.names)
        elif isinstance(node, ast.ImportFrom) and (node.level or "ins_node" in node.module):
            names = {each.name for each in node.names}
            if (node.module, names) != ("ins_node.aids", {"api"}):
                assert node.module == api.__name__
                used |= names
        elif isinstance(node, ast.Attribute):
            assert node.attr != "rig"
            used |= {node.attr} if ast.unparse(node.value) == "api" else set()
        elif isinstance(node, ast.Subscript):
            assert ast.unparse(node.value) not in ("estimator", "control")
    assert used <= set(api.__all__)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_blocked_paths_and_offsets_do_not_mislead(seed):
    trip, senses = drive(60, seed=seed)
    anchors, offsets = senses.anchors(), senses.rng.uniform(-0.3, 0.3, 6)
    # Each anchor in turn is hidden for ten seconds.
    hidden = (senses.time[:, None] // 10 == np.arange(6)) & (senses.time[:, None] > 9)
    read = senses.distances(anchors) + offsets + hidden * senses.rng.uniform(0.5, 3, hidden.shape)
    measurements = [*senses.ranges(anchors, read), trip.imu]
    navigator, rows = run(measurements, FACING)
    assert level_error(senses, rows) < 0.4
    assert senses.misleading(rows) == 0
    assert navigator.status.aids["ranges"].rejected == pytest.approx(hidden.sum(), rel=0.15)
    assert said(navigator) == ""
    found = navigator.estimates
    for (x, y, z), offset in zip(anchors, offsets):
        own, sigma = found[f"ranges_offset_at_{x:.1f}_{y:.1f}_{z:.1f}_m"]
        assert own + found["ranges_offset_m"][0] == pytest.approx(offset, abs=2 * sigma)
    trusting = run(measurements, FACING | {"ranges.blocked_share": 0})[1]
    assert level_error(senses, trusting) > level_error(senses, rows)


def test_only_a_long_range_passes_for_blocked():
    state = {"blocked_odds": 0.25, "blocked_excess_m": 1.0}
    odds = [ranges._blocked_odds(state, metres, 0.01) for metres in (-1e6, -0.4, 0, 0.4, 1e6)]
    assert max(odds[:3]) < 0.03
    assert 50 < odds[3] < odds[4] < np.inf
    assert ranges._blocked_odds(state, 0.4, 1.0) < 0.3  # an unsure filter cannot tell


@pytest.mark.long
@pytest.mark.parametrize("in_reach", [5, 20])
def test_more_anchors_than_slots(in_reach):
    trip, senses = drive(80)
    along = np.linspace(0, len(senses.time) - 1, 40).astype(int)
    anchors = senses.position[along] + senses.rng.uniform([-30, -30, 2], [30, 30, 15], (40, 3))
    read = senses.distances(anchors) + senses.rng.uniform(-0.3, 0.3, 40)
    read[read > np.sort(read)[:, in_reach - 1, None]] = np.nan
    navigator, rows = run([*senses.ranges(anchors, read), trip.imu], FACING)
    assert level_error(senses, rows) < 0.7
    assert senses.misleading(rows) == 0
    x, y, z = anchors[np.nanargmin(read[-1])]
    assert in_reach > ranges.SLOTS or any(
        f"{x:.1f}_{y:.1f}_{z:.1f}" in name for name in navigator.estimates
    )


def test_a_slot_changes_hands_only_once_its_anchor_is_unheard():
    memory, anchors = {}, [(float(x), 0.0, 0.0) for x in range(ranges.SLOTS + 1)]
    for _ in range(50):
        assert [ranges._slot_of(a, memory) for a in anchors] == [*range(ranges.SLOTS), -1]
    for _ in range(50):
        slots = [ranges._slot_of(a, memory) for a in anchors[1:]]
    assert slots == [*range(1, ranges.SLOTS), 0]


def test_the_tag_and_the_anchors_are_placed_by_tf_and_a_sonar_is_not_taken():
    trip, senses = drive(24)
    anchors, lever = senses.anchors(), (1.0, 0.5, 1.5)
    read = senses.distances(anchors, lever)
    _, expected = run(
        [*senses.ranges(anchors, read), trip.imu], FACING | {"ranges.lever_arm": lever}
    )
    assert level_error(senses, expected) < 0.3
    edges = [StaticTransform("map", f"a{i}", tuple(a), LEVEL) for i, a in enumerate(anchors)]
    edges += [StaticTransform("base_link", name, lever, LEVEL) for name in ("tag", "sonar")]
    named = [
        Range(stamp, (0.0, 0.0, 0.0), metres, 0.1, frame)
        for stamp, row in zip(senses.stamps, read.tolist())
        for frame, metres in zip([*(f"a{i}" for i in range(6)), "sonar"], [*row, 2.0])
    ]
    navigator, rows = run(
        [*edges, *live(trip.imu, named, size=7)], FACING | {"ranges.frame_id": "tag"}
    )
    assert level_error(senses, rows) < 0.3
    assert navigator.status.aids["ranges"].ignored == len(senses.stamps)
    assert "'sonar' are not used" in said(navigator)
    navigator, _ = run([*edges, *named, trip.imu], FACING | {"ranges.frame_id": "typo"})
    assert "the tag's frame 'typo'" in said(navigator)


def test_the_result_does_not_depend_on_the_blocks_and_a_repeat_is_left_out():
    trip, senses = drive(14)
    aids = senses.ranges(senses.anchors(), senses.distances(senses.anchors()))
    navigator, rows = run([*aids[:-1], aids[-3], aids[-1], trip.imu], FACING)
    assert navigator.status.aids["ranges"].ignored == 1
    assert_same(run([*aids, *live(trip.imu, size=3)], FACING)[1], rows, 1e-6, 1e-6)


def test_standing_exactly_at_an_anchor_is_harmless():
    trip, senses = drive(9)
    aids = [Range(stamp, (0.0, 0.0, 0.0), 0.01) for stamp in senses.stamps]
    navigator, rows = run([*aids, trip.imu], FACING)
    assert navigator.status.aids["ranges"].used > 0
    assert_finite(rows)


@pytest.mark.long
def test_smoothing_improves_on_the_filter():
    trip, senses = drive(60)
    aids = senses.ranges(senses.anchors(), senses.distances(senses.anchors()) + 0.2)
    forward, smoothed = both([*aids, trip.imu], FACING)
    assert senses.errors(smoothed)[0].mean() < 0.7 * senses.errors(forward)[0].mean()
    assert senses.misleading(smoothed) == 0


@pytest.mark.parametrize(
    ("fields", "range_m", "sigma_m"),
    [
        ({}, 5.0, None),
        ({"variance": 0.04, "max_range": 60.0}, 5.0, 0.2),
        ({"max_range": 4.0}, np.nan, None),
        ({"frame_id": ""}, np.nan, None),
    ],
)
def test_messages(fields, range_m, sigma_m):
    fields = {"min_range": 0.0, "max_range": 0.0, "range": 5.0, "frame_id": "a"} | fields
    header = SimpleNamespace(stamp=SimpleNamespace(sec=1, nanosec=0), frame_id=fields["frame_id"])
    read = registry.inputs()["ranges"].from_message(SimpleNamespace(header=header, **fields))
    assert (read.range_m, read.sigma_m) == pytest.approx((range_m, sigma_m), nan_ok=True)


def replayed(folder, *words):
    words = [*map(str, words), "--set=initial.heading=30", "--no-report", "--overwrite"]
    assert main(["replay", *words, "--out", str(folder / "out")]) == 0
    return json.loads((folder / "out/summary.json").read_text())


def test_a_table_with_several_anchors_for_each_time(tmp_path):
    trip, senses = drive(16)
    csv_files.append_sensors(tmp_path, trip)
    aids = senses.ranges(senses.anchors(), senses.distances(senses.anchors()))
    table = [(a.stamp_ns / 1e9, *a.anchor_m, 1000 * a.range_m) for a in aids]
    header = "time,anchor_x,anchor_y,anchor_z,range [mm]"
    np.savetxt(tmp_path / "uwb.csv", table, "%.6f", ",", header=header, comments="")
    summary = replayed(tmp_path, tmp_path / "imu.csv", "--ranges", tmp_path / "uwb.csv")
    assert summary["warnings"] == []
    assert summary["aids"]["ranges"]["received"] == len(aids)
    assert summary["end"]["position_ned"][:2] == pytest.approx(senses.true_ned[-1, :2], abs=0.3)


@pytest.mark.parametrize("release", ["ROS2_HUMBLE", "ROS2_JAZZY"])
def test_a_bag_of_either_layout_gives_only_the_topic_that_is_named(tmp_path, rosbags, release):
    from rosbags.rosbag2 import Writer
    from rosbags.typesys import Stores, get_typestore

    trip, senses = drive(16)
    store, anchors = get_typestore(Stores[release]), senses.anchors()

    def new(kind, *fields):
        return store.types[kind.replace("/", "/msg/")](*fields)

    def header(stamp_ns, frame):
        return new(
            "std_msgs/Header", new("builtin_interfaces/Time", *divmod(stamp_ns, 10**9)), frame
        )

    def xyz(values):
        return new("geometry_msgs/Vector3", *values)

    level, zeros = new("geometry_msgs/Quaternion", 0, 0, 0, 1), np.zeros(9)
    poses = [new("geometry_msgs/Transform", xyz(anchor), level) for anchor in anchors]
    edges = [
        new("geometry_msgs/TransformStamped", header(0, "map"), f"a{i}", pose)
        for i, pose in enumerate(poses)
    ]
    rows = [(senses.stamps[0], "/tf_static", new("tf2_msgs/TFMessage", edges))]
    for stamp, gyro, accel in zip(trip.imu.stamp_ns.tolist(), trip.imu.gyro, trip.imu.accel):
        fields = header(stamp, "base_link"), level, zeros, xyz(gyro), zeros, xyz(accel), zeros
        rows.append((stamp, "/imu/data_raw", new("sensor_msgs/Imu", *fields)))
    variance = [0.01] * (release != "ROS2_HUMBLE")
    for stamp, read in zip(senses.stamps, senses.distances(anchors)):
        for i, metres in enumerate(read):
            fields = header(stamp, f"a{i}"), 0, 0, 0, 1000, metres, *variance
            rows.append((stamp, "/uwb/range", new("sensor_msgs/Range", *fields)))
    with Writer(tmp_path / "bag", version=9) as bag:
        kinds = {topic: message.__msgtype__ for _, topic, message in rows}
        topics = {t: bag.add_connection(t, kind, typestore=store) for t, kind in kinds.items()}
        for stamp, topic, message in sorted(rows, key=lambda row: row[0]):
            bag.write(topics[topic], stamp, store.serialize_cdr(message, kinds[topic]))
    assert "ranges" not in replayed(tmp_path, tmp_path / "bag")["aids"]
    summary = replayed(tmp_path, tmp_path / "bag", "--ranges-topic", "/uwb/range")
    assert summary["warnings"] == []
    assert summary["end"]["position_ned"][:2] == pytest.approx(senses.true_ned[-1, :2], abs=0.3)
