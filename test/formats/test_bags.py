"""Bags as robots leave them. rosbags writes them, and is the reference for reading them."""

import dataclasses
import gc
import random
import shutil
import sqlite3
import struct
import subprocess
import sys
import tempfile
from contextlib import closing, suppress

import numpy as np
import pytest

from ins_node import Config
from ins_node import measurements as m
from ins_node.aids import registry
from ins_node.errors import InsError
from ins_node.formats.bag import compression, decoding
from ins_node.formats.bag.contents import contents
from ins_node.formats.recording.reader import open_recording
from ins_node.intake import messages

rosbag1 = pytest.importorskip("rosbags.rosbag1")
rosbag2 = pytest.importorskip("rosbags.rosbag2")
highlevel = pytest.importorskip("rosbags.highlevel")
typesys = pytest.importorskip("rosbags.typesys")

START_NS, STEP_NS, DELAY_NS = 1_700_000_000 * 10**9, 50_000_000, 1234
IMU, TF = messages.IMU_TYPE, decoding.TF_TYPE
FIX, TWIST, ODOMETRY, _, PRESSURE, POSE = (
    registry.inputs()[key].message_type
    for key in ("gnss", "velocity", "speed", "mag", "pressure", "pose")
)
BARE_TWIST = "geometry_msgs/msg/TwistStamped"


def blank(store, name):
    def value(kind, detail):
        if kind.name == "NAME":
            return blank(store, detail)
        if kind.name == "BASE":
            return "" if detail[0] == "string" else 0
        return np.zeros(detail[1]) if kind.name == "ARRAY" else []

    return store.types[name](**{key: value(*spec) for key, spec in store.fielddefs[name][1]})


@dataclasses.dataclass
class Entry:
    """One message: it arrives just after step `at`, which is also its stamp unless one is given."""

    topic: str
    message_type: str
    at: float
    fields: dict = dataclasses.field(default_factory=dict)
    stamp: float | None = None
    payload: bytes | None = None

    def serialized(self, store, is_ros1):
        message = blank(store, self.message_type)
        target = message
        if self.message_type == TF:
            target = blank(store, "geometry_msgs/msg/TransformStamped")
            message.transforms = [target]
        stamp_ns = time_ns(self.at if self.stamp is None else self.stamp)
        target.header.stamp.sec, target.header.stamp.nanosec = divmod(stamp_ns, 10**9)
        for name, value in self.fields.items():
            *parents, last = name.split(".")
            owner = target
            for parent in parents:
                owner = getattr(owner, parent)
            setattr(owner, last, value)
        return (store.serialize_ros1 if is_ros1 else store.serialize_cdr)(
            message, self.message_type
        )


def time_ns(step):
    return START_NS + round(step * STEP_NS)


def imus(steps, topic="/imu", frame="/imu_link"):
    fields = {"header.frame_id": frame, "linear_acceleration.z": 9.8}
    return [Entry(topic, IMU, i, fields | {"angular_velocity.x": i}) for i in steps]


def write_bag(path, entries, form="mcap", *, in_order=True):
    """`form` is mcap, sqlite3 or ros1, then any compression. Returns the path to open."""
    storage, _, packing = form.partition(" ")
    is_ros1 = storage == "ros1"
    store = decoding._typestore("ros1" if is_ros1 else "cdr")
    if is_ros1:
        path = path.with_suffix(".bag")
        writer = rosbag1.Writer(path)
        writer.chunk_threshold = 10_000
        if packing:
            writer.set_compression(writer.CompressionFormat[packing.upper()])
    else:
        writer = rosbag2.Writer(
            path, version=9, storage_plugin=rosbag2.StoragePlugin[storage.upper()]
        )
        if packing:
            mode = rosbag2.CompressionMode[packing.upper()]
            writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for entry in sorted(entries, key=lambda entry: entry.at) if in_order else entries:
            if entry.topic not in connections:
                known = entry.message_type in store.types
                digest = {"md5sum": "0" * 32} if is_ros1 else {"rihs01": "RIHS01_" + "0" * 64}
                definition = {"typestore": store} if known else {"msgdef": "?? !!", **digest}
                connections[entry.topic] = writer.add_connection(
                    entry.topic, entry.message_type, **definition
                )
            payload = entry.payload or entry.serialized(store, is_ros1)
            writer.write(connections[entry.topic], time_ns(entry.at) + DELAY_NS, payload)
    return path


def data_file(path):
    return path if path.is_file() else next(p for p in path.iterdir() if p.suffix != ".yaml")


def steps_of(measurements):
    return [int(x) for b in measurements if isinstance(b, m.ImuBlock) for x in b.gyro[:, 0]]


@pytest.fixture
def bag(tmp_path):
    def bag(*arguments, **options):
        path = write_bag(tmp_path / "bag", *arguments, **options)
        return path.rename(path.with_stem("a name to quote #1?"))

    return bag


FORMS = ["mcap", "mcap storage", "mcap file", "mcap message", "sqlite3", "sqlite3 file"]
FORMS += ["sqlite3 message", "ros1", "ros1 bz2", "ros1 lz4"]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_measurements(bag, form):
    edge = {"header.frame_id": "base", "child_frame_id": "/imu_link", "transform.rotation.w": 1}
    path = bag(
        [
            *imus(range(100)),
            Entry("/fix", FIX, 50.5, {"latitude": 45, "longitude": 7, "altitude": 3}, stamp=40),
            Entry("/camera", "vendor_msgs/msg/Odd", 3, payload=b"not a message"),
            Entry("/robot/tf_static", TF, 99, edge),
        ],
        form,
    )
    for opened in (path, data_file(path)):
        recording = open_recording(opened)
        transform, fix, block = recording
        assert transform == m.StaticTransform("base", "imu_link", (0, 0, 0), (1, 0, 0, 0))
        assert fix == m.GnssFix(time_ns(40), 45, 7, 3)
        assert block.stamp_ns.tolist() == [time_ns(i) for i in range(100)]
        assert (block.receive_ns - block.stamp_ns == DELAY_NS).all()
        assert block.gyro.tolist() == [[i, 0, 0] for i in range(100)]
        assert (block.accel == [0, 0, 9.8]).all()
        assert (block.frame_id, block.marked_absent) == ("imu_link", False)
        assert (recording.topics, recording.warnings) == ({"imu": "/imu", "gnss": "/fix"}, [])
        assert data_file(path) in recording.paths
        assert [steps_of([x]) for x in recording.in_arrival_order()][1:] == [
            list(range(51)),
            [],
            list(range(51, 100)),
        ]


@pytest.mark.parametrize("form", ["mcap", "sqlite3", "ros1"])
def test_a_bag_written_topic_by_topic_is_read_by_arrival(bag, form):
    fixes = [Entry("/fix", FIX, i + 0.5) for i in range(0, 200, 20)]
    path = bag(imus(range(200)) + fixes, form, in_order=False)
    sizes = [len(steps_of([x])) for x in open_recording(path).in_arrival_order()]
    assert sizes == [1, *[0, 20] * 9, 0, 19]


@pytest.mark.parametrize(
    "form", ["mcap", "mcap storage", "sqlite3", "sqlite3 file", "ros1", "ros1 lz4"]
)
def test_a_cut_off_tail_loses_only_the_tail(bag, form):
    path = bag(imus(range(1500)), form)
    file = data_file(path)
    content = file.read_bytes()
    if path != file:
        (path / "metadata.yaml").unlink()
    file.write_bytes(content[: len(content) * 4 // 5 if "storage" not in form else 7000])
    recording = open_recording(path)
    steps = steps_of(recording)
    assert 300 < len(steps) < 1500
    assert steps == list(range(len(steps)))
    assert "cut off" in recording.warnings[0]


@pytest.mark.parametrize("form", ["mcap", "sqlite3 file", "ros1"])
def test_zeros_after_a_cut_add_no_sample_and_lose_none(bag, form):
    file = data_file(bag(imus(range(1500)), form))
    content = file.read_bytes()
    for cut in range(len(content) * 3 // 5, len(content), 130)[:3]:
        file.write_bytes(content[:cut])
        steps = steps_of(open_recording(file))
        file.write_bytes(content[:cut] + bytes(4096))
        assert steps_of(open_recording(file)) == steps != []


def test_half_a_database_page_gives_no_false_sample(bag):
    file = data_file(bag([Entry("/tf_static", TF, -1), *imus(range(100))], "sqlite3"))
    content = file.read_bytes()
    for lost in range(4100, 8200, 100):
        file.write_bytes(content[:-lost])
        transform, block = open_recording(file)
        assert isinstance(transform, m.StaticTransform)
        assert block.gyro[:, 0].tolist() == list(range(len(block.gyro)))
        assert (block.accel[:, 2] == 9.8).all()


def test_a_ros1_bag_that_was_never_closed(bag):
    path = bag(imus(range(20)), "ros1")
    content = bytearray(path.read_bytes())
    at = content.index(b"index_pos=") + 10
    content[at : at + 8] = bytes(8)
    chunk = content.index(b"op=\5") - 8
    length_at = chunk + 4 + struct.unpack_from("<I", content, chunk)[0]
    (length,) = struct.unpack_from("<I", content, length_at)
    active = path.with_suffix(".bag.active")
    active.write_bytes(content[:length_at] + bytes(4) + content[length_at + 4 :][: length - 10])
    recording = open_recording(active)
    assert steps_of(recording) == list(range(19))
    assert "was not closed" in recording.warnings[0]


def test_messages_left_in_the_write_ahead_log(tmp_path):
    file, copy = data_file(write_bag(tmp_path / "b", imus(range(5)), "sqlite3")), tmp_path / "c.db3"
    with closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        columns = "messages (topic_id, timestamp, data)"
        database.execute(
            f"INSERT INTO {columns} SELECT topic_id, timestamp + 1e9, data FROM messages"
        )
        database.commit()
        shutil.copy(file, copy)
        shutil.copy(f"{file}-wal", f"{copy}-wal")
    assert steps_of(open_recording(copy)) == list(range(5)) * 2


def test_mcap_without_chunks(tmp_path):
    def record(kind, *parts):
        body = b"".join(
            struct.pack("<I", len(p)) + p.encode() if isinstance(p, str) else p for p in parts
        )
        return struct.pack("<BQ", kind, len(body)) + body

    magic, store = b"\x89MCAP0\r\n", decoding._typestore("cdr")
    records = [record(1, "ros2", ""), record(3, b"\1\0", IMU, "ros2msg", "")]
    records.append(record(4, b"\7\0\1\0", "/imu", "cdr", bytes(4)))
    for entry in imus([0, 2, 1]):
        head = struct.pack("<HIQQ", 7, 0, time_ns(entry.at), 0)
        records.append(record(5, head, bytes(entry.serialized(store, False))))
    (tmp_path / "unnamed").write_bytes(b"".join([magic, *records, record(2, bytes(20)), magic]))
    recording = open_recording(tmp_path / "unnamed")
    assert (steps_of(recording), recording.warnings) == ([0, 1, 2], [])


@pytest.mark.parametrize(
    ("form", "name"),
    [
        *((form, "run_{0}") for form in ("mcap", "sqlite3 file", "ros1")),
        ("mcap", "{0}_run_2026_06_01-10_{0:02}_{1:02}"),
    ],
)
def test_a_split_bag_is_read_in_the_order_of_its_numbers(tmp_path, form, name):
    folder = tmp_path / "run"
    folder.mkdir()
    for i in range(12):
        file = data_file(write_bag(tmp_path / f"part{i}", imus([2 * i, 2 * i + 1]), form))
        suffix = "".join(file.suffixes)
        file.rename(folder / (name.format(i, 59 - i) + suffix))
    (empty := folder / (name.format(12, 0) + suffix)).touch()
    recording = open_recording(folder)
    assert steps_of(recording) == list(range(24))
    (warning,) = recording.warnings
    assert f"{empty.name} cannot be read as a bag: it is empty" in warning


def test_a_missing_part_is_named(bag):
    path = bag(imus(range(3)))
    with open(path / "metadata.yaml", "a") as metadata:
        metadata.write("  - lost_1.mcap\n")
    recording = open_recording(path / "metadata.yaml")
    assert steps_of(recording) == [0, 1, 2]
    assert "lacks lost_1.mcap" in recording.warnings[0]


def test_unpacked_copies_are_removed(bag, tmp_path, monkeypatch):
    path, scratch = bag(imus(range(3)), "sqlite3 file"), tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    assert steps_of(open_recording(path)) == [0, 1, 2]
    gc.collect()
    assert list(scratch.iterdir()) == []


def test_things_that_are_not_one_bag(tmp_path):
    with pytest.raises(InsError, match=r"no \.mcap, \.db3 or \.bag"):
        open_recording(tmp_path)
    with pytest.raises(InsError, match="No such file"):
        open_recording(tmp_path / "a.mcap")
    (tmp_path / "a.mcap").write_text("text")
    with pytest.raises(InsError, match="cannot be read as a bag"):
        open_recording(tmp_path / "a.mcap")
    with closing(sqlite3.connect(tmp_path / "b.db3")) as database:
        database.execute("CREATE TABLE other (x)")
    with pytest.raises(InsError, match="not a ROS 2 bag"):
        open_recording(tmp_path / "b.db3")
    with pytest.raises(InsError, match=r"several recordings.*a\.mcap, b\.db3"):
        open_recording(tmp_path)


def test_limit_on_a_chunk(bag, monkeypatch):
    path = bag(imus(range(100)), "mcap storage")
    monkeypatch.setattr(compression, "MAX_CHUNK_BYTES", 1000)
    with pytest.raises(InsError, match="over the limit"):
        list(open_recording(path))


@pytest.mark.parametrize("form", ["mcap", "mcap storage", "sqlite3", "ros1", "ros1 bz2"])
def test_damage_anywhere_gives_samples_or_a_clear_error(bag, form):
    file = data_file(
        bag([*imus(range(30)), Entry("/fix", FIX, 3), Entry("/tf_static", TF, 0)], form)
    )
    content, generator, readable = file.read_bytes(), random.Random(1), 0
    for _ in range(100):
        damaged = bytearray(
            content[: generator.choice([None, generator.randrange(1, len(content))])]
        )
        for _ in range(generator.choice([0, 1, 20])):
            damaged[generator.randrange(len(damaged))] = generator.randrange(256)
        file.write_bytes(damaged)
        with suppress(InsError):
            readable += bool([x for x in open_recording(file) if isinstance(x, m.ImuBlock)])
    assert readable > 20


def test_a_message_that_cannot_be_decoded_is_counted(bag):
    broken = [Entry("/imu", IMU, 1.5, payload=b"\0\1\0\0x"), Entry("/fix", FIX, 1, payload=b"x")]
    recording = open_recording(bag(imus(range(3)) + broken))
    assert steps_of(recording) == [0, 1, 2]
    assert [warning.partition(" in ")[0] for warning in recording.warnings] == [
        "1 of the messages on /fix",
        "1 of the messages on /imu",
    ]


@pytest.mark.parametrize("form", ["mcap", "ros1"])
def test_blocks_are_cut_where_the_frame_or_the_absent_mark_changes(bag, form):
    entries = [imus([i], frame="f" * i)[0] for i in range(18)] + imus([18, 19], frame="f" * 17)
    entries[-1].fields["angular_velocity_covariance"] = np.array([-1.0] + [0] * 8)
    blocks = [
        (b.frame_id, b.marked_absent, steps_of([b])) for b in open_recording(bag(entries, form))
    ]
    assert blocks[:17] == [("f" * i, False, [i]) for i in range(17)]
    assert blocks[17:] == [("f" * 17, False, [17, 18]), ("f" * 17, True, [19])]


def test_big_endian_cdr(bag):
    store = decoding._typestore("cdr")
    message = store.deserialize_cdr(imus([7])[0].serialized(store, False), IMU)
    payload = bytes(store.serialize_cdr(message, IMU, little_endian=False))
    assert steps_of(open_recording(bag([Entry("/imu", IMU, 7, payload=payload)]))) == [7]


def test_a_pose_reset_stays_in_place_while_other_aids_pass_it(bag):
    poses = [
        Entry("/initialpose", POSE, at, {"pose.pose.position.x": at}) for at in (-900, 9.5, 30)
    ]
    given = list(open_recording(bag([*imus(range(20)), *poses, Entry("/p", PRESSURE, 15)])))
    kinds = [m.PoseReset, m.Pressure, m.ImuBlock, m.PoseReset, m.ImuBlock, m.PoseReset]
    assert [type(x) for x in given] == kinds
    assert (steps_of(given[:3]), given[3].east_m) == (list(range(10)), 9.5)


def test_look_ahead_goes_by_arrival_and_stops_at_a_step_back(bag):
    entries = imus(range(700))
    for entry in entries[600:]:
        entry.stamp = entry.at - 600
    entries += [Entry("/fix", FIX, at, {"latitude": at}, stamp=0) for at in (499, 502, 601)]
    given = [len(steps_of([x])) or x.latitude_deg for x in open_recording(bag(entries))]
    assert given == [499, 401, 502, 199, 601, 100]


def test_aids_far_from_every_sample_are_left_out(bag):
    fixes = [Entry("/fix", FIX, at, {"latitude": at}) for at in (-700, -500, 500, 1000, 1500, 2700)]
    given = open_recording(bag(imus([0, 2000]) + fixes))
    assert [x.latitude_deg for x in given if isinstance(x, m.GnssFix)] == [-500, 500, 1500]


def test_the_imus_own_namespace_decides_a_shared_frame(bag):
    edges = [
        Entry(f"/{robot}/tf_static", TF, at, {"child_frame_id": "imu", "header.frame_id": robot})
        for at, robot in enumerate("ab")
    ]
    transform, _ = open_recording(bag(imus([0], "/a/imu") + edges))
    assert transform.parent == "a"


def test_a_table_replaces_the_topic(bag, tmp_path):
    (tmp_path / "gnss.csv").write_text("time,latitude,longitude,altitude\n1700000000.1,45,7,3\n")
    path = bag([*imus(range(5)), Entry("/a", FIX, 1), Entry("/b", FIX, 1)])
    fix, _ = open_recording(path, gnss=tmp_path / "gnss.csv")
    assert fix == m.GnssFix(time_ns(2), 45, 7, 3)


@pytest.mark.parametrize(
    ("others", "options", "chosen"),
    [
        ({"/ins/imu": IMU, "/r/ins/fix": FIX, "/ins/odometry": ODOMETRY}, {}, {}),
        ({"/amcl_pose": POSE, "/cmd_vel": TWIST, "/level": TWIST}, {}, {}),
        (
            {"/initialpose": POSE, "/gps/vel": TWIST},
            {},
            {"pose": "/initialpose", "velocity": "/gps/vel"},
        ),
        ({"/cmd_vel": BARE_TWIST, "/gps/cmd_vel": BARE_TWIST, "/truth/vel": BARE_TWIST}, {}, {}),
        ({"/vel": BARE_TWIST}, {}, {"velocity": "/vel"}),
        ({"/gps/vel": BARE_TWIST, "/fix_velocity": TWIST}, {}, {"velocity": "/fix_velocity"}),
        ({"/amcl_pose": POSE}, {"topics": {"pose": "amcl_pose"}}, {"pose": "/amcl_pose"}),
        ({"/b": IMU}, {"topics": {"imu": "/b"}}, {"imu": "/b"}),
        ({"/a": FIX, "/b": FIX}, {"topics": {"gnss": "none"}}, {}),
        ({"/a": FIX, "/b": FIX, "/odom": ODOMETRY}, {"aids": ["speed"]}, {"speed": "/odom"}),
    ],
)
def test_topics_chosen(bag, others, options, chosen):
    path = bag(imus([0]) + [Entry(topic, kind, 0) for topic, kind in others.items()])
    recording = open_recording(path, **options)
    assert (recording.topics, recording.warnings) == ({"imu": "/imu"} | chosen, [])


def test_gnss_velocity_without_a_covariance_and_a_topic_of_the_wrong_type(bag):
    velocity = Entry("/gnss/velocity", BARE_TWIST, 1, {"twist.linear.y": 2.0})
    recording = open_recording(
        bag([*imus(range(3)), velocity, Entry("/pressure", FIX, 1)]), aids=["velocity", "pressure"]
    )
    assert m.GnssVelocity(time_ns(1), (0, 2, 0)) in [x for x in recording if isinstance(x, m.Aid)]
    assert recording.warnings == [messages.wrong_type("/pressure", FIX, [PRESSURE])]


@pytest.mark.parametrize("form", ["mcap", "sqlite3"])
@pytest.mark.parametrize("lone_file", [False, True])
def test_a_launch_file_learns_of_a_recorded_clock(bag, form, lone_file):
    path = bag([*imus([0]), Entry("/clock", "rosgraph_msgs/msg/Clock", 0, payload=bytes(12))], form)
    found = contents(data_file(path) if lone_file else path)
    assert (found.topics, found.is_mcap) == ({"/imu", "/clock"}, form == "mcap")


def test_the_nodes_default_topic_wins_with_a_warning(bag):
    recording = open_recording(bag(imus([0], "/r/imu/data") + imus([1], "/r/imu/data_raw")))
    assert steps_of(recording) == [1]
    assert "/r/imu/data_raw was used; --imu-topic" in recording.warnings[0]


@pytest.mark.parametrize(
    ("present", "topics", "cause"),
    [
        ({"/a": IMU, "/b": IMU}, {}, "/a, /b. Choose one with --imu-topic"),
        ({"/a/imu/data_raw": IMU, "/b/imu/data_raw": IMU}, {}, "Choose one with --imu-topic"),
        ({"/i": IMU, "/a": FIX, "/b": FIX}, {}, "/a, /b. Choose one with --gnss-topic"),
        ({"/fix": FIX}, {}, "no sensor_msgs/msg/Imu messages. Its topics: /fix"),
        ({"/ins/imu": IMU}, {}, "own output"),
        ({"/i": IMU}, {"imu": "/x"}, "--imu-topic: /x has no messages.*: /i"),
        ({"/i": IMU}, {"gnss": "/i"}, "--gnss-topic: /i holds sensor_msgs/msg/Imu"),
        ({"/i": IMU}, {"imu": "none"}, "needs an IMU"),
        ({}, {}, "no messages"),
    ],
)
def test_topics_refused(bag, present, topics, cause):
    path = bag([Entry(topic, kind, 0) for topic, kind in present.items()])
    with pytest.raises(InsError, match=cause):
        open_recording(path, topics=topics)


def test_without_rosbags_tables_work_and_bags_name_the_cure(bag, tmp_path):
    (tmp_path / "imu.csv").write_text("t,gx,gy,gz,ax,ay,az\n0,0,0,0,0,0,9\n")
    script = """if True:
        import sys
        sys.modules["rosbags"] = None
        from ins_node.formats.recording.reader import open_recording
        print(len(list(open_recording(sys.argv[1]))))
        open_recording(sys.argv[2])"""
    command = [sys.executable, "-c", script, tmp_path / "imu.csv", bag(imus([0]))]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.stdout == "1\n"
    assert "InsError: Reading this bag needs the module rosbags. Run: pip" in result.stderr


@pytest.mark.parametrize(
    ("name", "topics"),
    [
        ("turtlebot", {"imu": "/imu", "speed": "/odom", "mag": "/magnetic_field"}),
        (
            "rover_y_up.bag",
            {"imu": "/imu/data", "gnss": "/fix", "speed": "/husky_velocity_controller/odom"},
        ),
        ("gravity_removed.bag", {"imu": "/gps/imu"}),
    ],
)
def test_real_bags_agree_with_rosbags(data, name, topics):
    def flat(measurement):
        if isinstance(measurement, m.ImuBlock):
            b = measurement
            rows = zip(*(x.tolist() for x in (b.receive_ns, b.stamp_ns, b.gyro, b.accel)))
            return [repr((*row, b.frame_id, b.marked_absent)) for row in rows]
        return [] if isinstance(measurement, m.StaticTransform) else [repr(measurement)]

    recording = open_recording(data / "bags" / name)
    kinds, expected = {topic: kind for kind, topic in topics.items()}, []
    with highlevel.AnyReader([data / "bags" / name]) as reader:
        wanted = [c for c in reader.connections if c.topic in kinds]
        for connection, receive_ns, payload in reader.messages(wanted):
            message = reader.deserialize(payload, connection.msgtype)
            aid = registry.inputs().get(kinds[connection.topic])
            expected += flat(
                aid.from_message(message) if aid else messages.imu(message, receive_ns)
            )
    assert [row for x in recording.in_arrival_order() for row in flat(x)] == expected
    assert (recording.topics, recording.warnings) == (topics, [])


def on_tf(parent, child, steps, x=lambda step: 1.0):
    names = {"header.frame_id": parent, "child_frame_id": child, "transform.rotation.w": 1}
    return [Entry("/tf", TF, at, names | {"transform.translation.x": x(at)}) for at in steps]


def edges_of(measurements):
    return {(x.parent, x.child) for x in measurements if isinstance(x, m.StaticTransform)}


@pytest.mark.parametrize("form", ["mcap", "mcap message", "sqlite3", "ros1"])
def test_fixed_edges_on_tf_place_the_sensors_and_nothing_else(bag, form):
    steps = range(5, 100, 5)
    (static,) = on_tf("plate", "imu_link", [0])
    entries = [
        *imus(range(100)),
        Entry("/fix", FIX, 50, {"header.frame_id": "antenna"}),
        dataclasses.replace(static, topic="/tf_static"),
        *on_tf("map", "odom", steps),
        *on_tf("odom", "base_link", steps),
        *on_tf("base_link", "wheel", steps),
        *on_tf("base_link", "mast", steps),
        *on_tf("mast", "plate", steps),
        *on_tf("mast", "antenna", [7]),
    ]
    recording = open_recording(bag(entries, form))
    expected = {
        ("base_link", "mast"),
        ("mast", "plate"),
        ("plate", "imu_link"),
        ("mast", "antenna"),
    }
    assert (edges_of(recording), recording.warnings) == (expected, [])


def test_a_joint_that_moves_late_is_no_mounting(bag):
    joint = on_tf("base_link", "imu_link", range(0, 600, 4), lambda step: float(step > 500))
    recording = open_recording(bag(imus(range(600)) + joint))
    assert edges_of(recording) == set()
    assert "imu_link moves in base_link" in recording.warnings[0]


def test_edges_on_tf_must_lie_below_the_base_that_is_configured(bag):
    edges = on_tf("odom", "body", [1, 2]) + on_tf("body", "imu_link", [1, 2])
    recording = open_recording(bag(imus(range(5)) + edges))
    assert edges_of(recording) == set()
    config = Config.from_parameters({"frames.base_link": "body"})
    assert edges_of(x for x, _ in recording.with_arrivals(config)) == {("body", "imu_link")}


def test_a_busy_tf_is_not_decoded_without_need(bag, monkeypatch):
    decode, decoded = decoding.decode, []
    monkeypatch.setattr(decoding, "decode", lambda c, p: decoded.append(c.topic) or decode(c, p))
    list(open_recording(bag(imus(range(400)) + on_tf("odom", "base_link", range(400)))))
    assert "/tf" not in decoded


@pytest.mark.parametrize(
    ("stamp_source", "expected_ns"),
    [("header", time_ns(7)), ("receive", time_ns(7) + DELAY_NS), ("rate", None)],
)
def test_an_aid_comes_with_the_imus_time_at_its_arrival(bag, stamp_source, expected_ns):
    recording = open_recording(bag([*imus(range(20)), Entry("/fix", FIX, 7.5, stamp=367)]))
    config = Config.from_parameters({"imu.stamp_source": stamp_source, "imu.rate": 20})
    assert [arrival_ns for _, arrival_ns in recording.with_arrivals(config)] == [expected_ns, None]


BARE_POSE = "geometry_msgs/msg/PoseStamped"


def test_ground_truth_and_other_estimators_are_never_taken_for_their_type(bag):
    others = [("/vicon/pose", BARE_POSE), ("/amcl_pose", POSE), ("/dvl/twist", TWIST)]
    path = bag([*imus(range(5)), *(Entry(*each, 1) for each in others)])
    recording = open_recording(path)
    assert (recording.topics, recording.warnings) == ({"imu": "/imu"}, [])
    named = {"poses": "vicon/pose", "poses_2": "amcl_pose", "body_velocity": "dvl/twist"}
    aids = [each for each in open_recording(path, topics=named) if isinstance(each, m.Aid)]
    kinds = {(type(aid), aid.number) for aid in aids}
    assert kinds == {(m.MapPose, 1), (m.MapPose, 2), (m.BodyVelocity, 1)}


def test_a_topic_with_an_inputs_own_name_feeds_no_other(bag):
    own = {"odometry": ODOMETRY, "heading": IMU, "depth": PRESSURE, "body_velocity": TWIST}
    entries = [Entry(f"/{name}", kind, 1) for name, kind in own.items()]
    path = bag([*imus(range(5)), *entries, Entry("/odom", ODOMETRY, 1)])
    expected = {"imu": "/imu", "speed": "/odom"} | {name: f"/{name}" for name in own}
    assert open_recording(path).topics == expected
    as_wheels = open_recording(path, topics={"speed": "odometry"}).topics
    assert (as_wheels["speed"], "odometry" in as_wheels) == ("/odometry", False)


def test_the_imus_own_topic_can_give_the_heading_too(bag):
    measurements = list(open_recording(bag(imus(range(5))), topics={"heading": "imu"}))
    assert steps_of(measurements) == list(range(5))
    assert sum(isinstance(each, m.Heading) for each in measurements) == 5
