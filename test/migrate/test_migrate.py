"""`ins migrate`, on files in the forms that robot_localization's users write."""

import copy
import math
import shlex

import pytest
import yaml

from ins_node.cli import main
from ins_node.config.launch_line import TOPIC_ARGUMENTS
from ins_node.config.parameter_file import read_parameter_file
from ins_node.config.parameters import Config
from ins_node.errors import InsError
from ins_node.migrate.convert import migrate
from ins_node.migrate.inputs import KINDS
from ins_node.migrate.ledger import Fate

STATES = "x y z roll pitch yaw vx vy vz vroll vpitch vyaw ax ay az"


def source(key, topic, fused, **more):
    config = [state in fused.split() for state in STATES.split()]
    return {key: topic, f"{key}_config": config} | {f"{key}_{k}": v for k, v in more.items()}


IMU = source("imu0", "/imu/data_raw", "vyaw ax", remove_gravitational_acceleration=True)
WHEELS = source("odom0", "/diff_cont/odom", "vx vy vyaw", queue_size=10)
LOCAL = {"frequency": 50, "two_d_mode": True, "world_frame": "odom", **IMU, **WHEELS}
GLOBAL = LOCAL | {"world_frame": "map", "frequency": 10.0} | source("odom1", "odometry/gps", "x y")
AMCL = LOCAL | {"world_frame": "map"} | source("pose0", "amcl_pose", "x y yaw")
NAVSAT = {"yaw_offset": 0.0, "wait_for_datum": True, "datum": [47, 8.5, 0], "delay": 3.0}


def ros2(**nodes):
    return {name: {"ros__parameters": copy.deepcopy(values)} for name, values in nodes.items()}


@pytest.fixture
def files(tmp_path):
    def write(*contents):
        paths = [tmp_path / f"old{n}.yaml" for n in range(len(contents))]
        for path, content in zip(paths, contents):
            path.write_text(content if isinstance(content, str) else yaml.safe_dump(content))
        return paths

    return write


@pytest.fixture
def command(files, tmp_path, capsys):
    """Runs the command, and gives the parameters as loaded, the launch arguments and the text."""

    def run(*contents):
        out = tmp_path / "my robot"
        assert main(["migrate", *map(str, files(*contents)), "--out", str(out)]) == 0
        shown = capsys.readouterr().out
        words = shlex.split(shown.splitlines()[-1])
        assert words[:4] == ["ros2", "launch", "ins_node", "ins.launch.py"]
        arguments = dict(word.split(":=", 1) for word in words[4:])
        assert arguments.pop("params_file") == str(out / "params.yaml")
        config = Config.from_parameters(read_parameter_file(out / "params.yaml"))
        return config, arguments, shown + (out / "migration.txt").read_text()

    return run


def said(migration, key, fate):
    return " ".join(line.text for line in migration.lines if (line.key, line.fate) == (key, fate))


def test_a_filter_in_odom_leaves_map_to_amcl(command):
    config, arguments, text = command(ros2(ekf=LOCAL | {"base_link_frame": "/base_footprint"}))
    assert (config.publish.tf.mode, config.publish.planar) == ("odom_to_base", True)
    assert config.publish.tf.rate == config.publish.odometry_local.rate == 50.0
    assert (config.vehicle, config.frames.base_link) == ("wheeled", "base_footprint")
    assert arguments == {"imu_topic": "/imu/data_raw", "wheel_topic": "/diff_cont/odom"}
    assert "takes every source" in text


def test_two_filters_and_navsat_become_one_node(command):
    config, arguments, _ = command(ros2(local=LOCAL, world=GLOBAL, navsat_transform=NAVSAT))
    assert (config.publish.tf.mode, config.publish.tf.rate) == ("full", 50.0)
    assert config.publish.odometry.rate == 10.0
    assert (config.datum.latitude, config.datum.longitude) == (47.0, 8.5)
    assert config.initial.latitude is None  # a datum is not where the robot stands
    assert config.memory.file
    assert arguments["gnss_topic"] == "gps/fix"


@pytest.mark.parametrize(
    "layout",
    [
        [ros2(local=LOCAL), ros2(world=GLOBAL), ros2(navsat=NAVSAT)],
        [LOCAL, GLOBAL, NAVSAT],
        [LOCAL, GLOBAL | NAVSAT],
        [{"local": LOCAL, "world": GLOBAL, "navsat": NAVSAT}],
        [ros2(**{"/**": each}) for each in (LOCAL, GLOBAL, NAVSAT)],
        [ros2(**{"/**": LOCAL}), ros2(world=GLOBAL, navsat=NAVSAT)],
        [ros2(**{"/**": LOCAL}, local={"world_frame": "odom"}, world=GLOBAL, navsat=NAVSAT)],
        [ros2(**{"/**/local": LOCAL, "/**/world": GLOBAL}, navsat=NAVSAT, amcl={"alpha1": 0.2})],
        [
            ros2(local=LOCAL | {"frequency": 5}, world=GLOBAL, navsat=NAVSAT),
            ros2(local={"frequency": 50}),
        ],
    ],
)
def test_the_layout_of_the_files_makes_no_difference(files, layout):
    expected = migrate(files(ros2(local=LOCAL, world=GLOBAL, navsat=NAVSAT)))
    found = migrate(files(*layout))
    assert (found.parameters, found.arguments) == (expected.parameters, expected.arguments)
    assert found.is_whole


@pytest.mark.parametrize(
    ("nodes", "mode"),
    [
        ({"a": GLOBAL}, "map_to_odom"),
        ({"a": LOCAL | {"publish_tf": False}, "b": GLOBAL}, "map_to_odom"),
        ({"a": LOCAL, "b": GLOBAL | {"publish_tf": False}}, "odom_to_base"),
        ({"a": GLOBAL | {"world_frame": "odom"}}, "full"),
        ({"a": LOCAL | {"publish_tf": False}}, None),
        ({"a": LOCAL | {"world_frame": "world"}}, None),
        ({"a": LOCAL | {"invert_tf": True}}, None),
        ({"a": LOCAL, "b": AMCL}, "full"),
        ({"a": AMCL}, "map_to_odom"),
        ({"a": AMCL | {"world_frame": "odom"}}, "full"),
    ],
)
def test_which_edges_are_published(files, nodes, mode):
    tf = Config.from_parameters(migrate(files(ros2(**nodes))).parameters).publish.tf
    assert (tf.mode if tf.enabled else None) == mode


def test_no_topic_speaks_of_a_map_that_is_not_ours(files):
    nodes = {"a": LOCAL | {"publish_tf": False}}
    assert migrate(files(ros2(**nodes))).parameters["publish.tf.mode"] == "odom_to_base"


@pytest.mark.parametrize("quiet", ["a", "b"])
def test_a_pose_that_we_would_not_publish_is_named(files, quiet):
    nodes = {"a": LOCAL, "b": GLOBAL}
    migration = migrate(files(ros2(**nodes | {quiet: nodes[quiet] | {"publish_tf": False}})))
    assert "publishes nothing in it" in said(migration, "publish_tf", Fate.LOST)


def test_every_key_is_accounted_for(command):
    rest = {
        "alpha": 0.001,
        "process_noise_covariance": [0.05, 0, 1e-9],
        "use_control": True,
        "frequncy": 30.0,
        "odom0_threshold": 2,
        "initial_state": [1.0] + [0] * 14,
        "qos_overrides": {"/tf": {"publisher": {"depth": 5}}},
        "smooth_lagged_data": True,
        "history_length": 30,
        **source("twist3", "skipped", "vx"),
        **source("imu1", "unused", ""),
    }
    config, _, text = command(ros2(ukf=GLOBAL | rest, navsat=NAVSAT, amcl={"alpha1": 0.2}))
    words = set(text.replace(",", " ").replace(":", " ").replace(".", " ").split())
    assert words >= {*GLOBAL, *rest, *NAVSAT, "/amcl"}
    assert config.aiding.window == 5.0
    assert "since twist0 is missing" in " ".join(text.split())


@pytest.mark.parametrize(
    ("extra", "noun"),
    [
        (source("twist0", "gyro/twist", "vyaw"), "a rate of turn alone"),
        (source("imu1", "imu2", "vyaw"), "takes only one"),
        (source("odom1", "depth", "z"), "a height in an Odometry"),
        (source("pose0", "compass", "yaw"), "an orientation"),
        ({"pose0_config": [True] * 15}, "names no topic"),
    ],
)
def test_a_source_that_we_cannot_take_is_named(files, extra, noun):
    migration = migrate(files(ros2(ekf=LOCAL | extra)))
    assert all(noun in said(migration, key, Fate.LOST) for key in extra)
    assert not migration.is_whole
    assert migration.arguments == {"imu_topic": "/imu/data_raw", "wheel_topic": "/diff_cont/odom"}


@pytest.mark.parametrize(
    ("extra", "argument"),
    [
        (source("pose0", "uwb", "x y"), "poses_topic"),
        (source("pose0", "slam/pose", "x y yaw", differential=True), "odometry_topic"),
        (source("pose0", "slam/pose", "x y yaw", relative=True), "odometry_topic"),
        (source("odom1", "zed/odom", "x y vx"), "odometry_topic"),
        (source("odom1", "zed/odom", "vx vy vyaw"), "body_velocity_topic"),
        (source("odom1", "rear/odom", "vx"), "body_velocity_topic"),
        (source("twist0", "dvl/twist", "vx vy vz"), "body_velocity_topic"),
        (source("pose0", "bar30", "z"), "depth_topic"),
        (source("imu1", "compass", "yaw"), "heading_topic"),
    ],
)
def test_a_further_source_gets_its_input(files, extra, argument):
    migration = migrate(files(ros2(ekf=LOCAL | extra)))
    usual = {"imu_topic": "/imu/data_raw", "wheel_topic": "/diff_cont/odom"}
    assert migration.arguments == usual | {argument: next(iter(extra.values()))}
    assert migration.is_whole


def test_sources_of_one_kind_are_numbered_until_no_input_is_left(files):
    tags = {k: v for n in range(4) for k, v in source(f"pose{n}", f"tag{n}", "x y").items()}
    migration = migrate(files(ros2(ekf=LOCAL | tags | {"world_frame": "map"})))
    topics = [migration.arguments[f"poses{n}_topic"] for n in ("", "_2", "_3")]
    assert topics == ["tag0", "tag1", "tag2"]
    assert "takes only three" in said(migration, "pose3", Fate.LOST)


def test_odometry_that_both_filters_fuse_counts_once(files):
    lidar, placed = source("odom1", "lio/odom", "x y yaw"), source("odom2", "ndt/odom", "x y yaw")
    nodes = ros2(a=LOCAL | lidar, b=LOCAL | lidar | placed | {"world_frame": "map"})
    arguments = migrate(files(nodes)).arguments
    assert (arguments["odometry_topic"], arguments["poses_topic"]) == ("lio/odom", "ndt/odom")
    assert len(arguments) == 4


@pytest.mark.parametrize("use_odometry_yaw", [False, True])
def test_navsats_corrections_turn_the_heading_as_they_did_the_yaw(command, use_odometry_yaw):
    imu = source("imu0", "imu/data", "yaw vyaw")
    navsat = {"yaw_offset": math.pi / 2, "magnetic_declination_radians": 0.1}
    navsat["use_odometry_yaw"] = use_odometry_yaw
    config, arguments, _ = command(ros2(ekf=GLOBAL | imu, navsat=navsat))
    assert arguments["heading_topic"] == arguments["imu_topic"] == "imu/data"
    # A yaw of 0 became a quarter turn and 0.1 rad anticlockwise from east.
    heading_deg = 90 + config.heading.offset + config.heading.declination
    assert heading_deg == pytest.approx(-math.degrees(0.1), abs=1e-3)


def test_each_heading_gets_the_corrections_and_the_yaw_of_a_datum(command):
    headings = source("imu0", "imu/data", "yaw vyaw") | source("imu1", "compass", "yaw")
    navsat = NAVSAT | {"datum": [47, 8.5, 0.5], "magnetic_declination_radians": 0.1}
    config, _, text = command(ros2(ekf=GLOBAL | headings, navsat=navsat))
    for heading in (config.heading, config.heading_2):
        assert (heading.offset, heading.declination) == (-28.6479, -5.7296)
    assert "includes the datum's yaw" in " ".join(text.split())


@pytest.mark.parametrize(
    ("fused", "use_odometry_yaw", "turned"),
    [("yaw vyaw", False, True), ("vyaw", True, True), ("vyaw", False, False)],
)
def test_a_map_that_the_corrections_turned_is_named(files, fused, use_odometry_yaw, turned):
    navsat = {"yaw_offset": math.pi / 2, "use_odometry_yaw": use_odometry_yaw}
    migration = migrate(files(ros2(ekf=GLOBAL | source("imu0", "imu", fused), navsat=navsat)))
    assert ("90.00 deg anticlockwise" in said(migration, "yaw_offset", Fate.CHECK)) == turned


def test_the_account_says_when_there_is_no_from_ll(files):
    def remarks(**nodes):
        return said(migrate(files(ros2(**nodes))), "", Fate.CHECK)

    assert "on Lyrical it aborts" in remarks(ekf=GLOBAL, navsat={"yaw_offset": 0.0})
    assert "fromLL" not in remarks(ekf=GLOBAL, navsat=NAVSAT)
    assert "does not offer fromLL" in remarks(ekf=LOCAL, navsat=NAVSAT)


@pytest.mark.parametrize(
    ("fused", "removes", "planar", "expected"),
    [("ax az", False, False, True), ("ax az", True, False, False), ("ax az", False, True, False)],
)
def test_an_imu_that_must_be_without_gravity(command, fused, removes, planar, expected):
    imu = source("imu0", "imu", fused, remove_gravitational_acceleration=removes)
    assert command(LOCAL | imu | {"two_d_mode": planar})[0].imu.gravity_removed == expected


def test_wheels_are_told_from_other_odometry_by_name_not_by_order(files):
    both = source("odom0", "odom_rf2o", "vx") | source("odom1", "mecanum/odom", "vx vy")
    migration = migrate(files(IMU | both))
    assert migration.arguments["wheel_topic"] == "mecanum/odom"
    assert "vehicle" not in migration.parameters


def test_a_robot_with_no_imu_is_not_said_to_be_replaced(command):
    assert "cannot run without one" in command(WHEELS)[2]


@pytest.mark.parametrize(
    ("imu", "note"),
    [
        (IMU, ""),
        (IMU | {"imu0": "imu/data"}, "attitude filter"),
        (IMU | {"imu0_remove_gravitational_acceleration": False}, "did not remove gravity"),
        (source("imu0", "imu", "vyaw"), "fused no acceleration"),
        (IMU | source("imu0", "imu", "yaw ax"), "is taken for a heading"),
        (AMCL | source("imu0", "imu", "yaw ax"), "own yaw is not used"),
    ],
)
def test_an_imu_that_may_not_be_raw_gets_a_note(files, imu, note):
    text = said(migrate(files(imu)), "imu0", Fate.CHECK)
    assert note in text if note else text == ""


def test_a_datum_counts_only_as_it_did_there(files):
    def with_navsat(**changes):
        return migrate(files(ros2(ekf=GLOBAL, navsat=NAVSAT | changes)))

    assert said(with_navsat(), "datum", Fate.CHECK) == ""
    assert "90.00 deg" in said(with_navsat(yaw_offset=math.pi / 2), "datum", Fate.CHECK)
    for changes in ({"wait_for_datum": False}, {"datum": [147, 8, 0]}, {"datum": "$(var datum)"}):
        assert "datum.latitude" not in with_navsat(**changes).parameters


def test_one_robot_of_a_fleet_is_chosen_by_its_namespace(files):
    paths = files({"one": ros2(ekf=LOCAL), "two": ros2(ekf=GLOBAL | {"use_sim_time": True})})
    with pytest.raises(InsError, match=r"different namespaces.*--node"):
        migrate(paths)
    with pytest.raises(InsError, match="Their nodes: /one/ekf, /two/ekf"):
        migrate(paths, ["three"])
    arguments = migrate(paths, ["two"]).arguments
    assert (arguments["namespace"], arguments["use_sim_time"]) == ("/two", "true")


def test_the_users_text_stays_text(command):
    topic, frame = "$(var ns)/imu; echo 'a' `b`", "<robot>/base: #x\n  hold_altitude: true"
    odd = {"imu0": topic, "base_link_frame": frame, "frequency": "$(var hz)", "\x1b[2J": 1}
    config, arguments, text = command(ros2(ekf=LOCAL | odd))
    assert (arguments["imu_topic"], config.frames.base_link) == (topic, frame)
    assert (config.hold_altitude, config.publish.tf.rate) == (False, 0.0)
    assert "\x1b" not in text
    for note in ("is no topic's name", "Fill it in, under frames.base_link", "not a number"):
        assert note in " ".join(text.split())


def test_a_filter_that_calls_its_odom_map_still_loads(command):
    frames = command(LOCAL | {"odom_frame": "map", "world_frame": "map"})[0].frames
    assert (frames.odom, frames.map) == ("map", "ins_map")


def test_of_a_repeated_key_the_last_holds_and_the_first_is_listed(files):
    migration = migrate(files(yaml.safe_dump(LOCAL) + "frequency: 20\nsensor_timeout: 010\n"))
    assert migration.parameters["publish.tf.rate"] == 20
    assert any(line.key.startswith("frequency at ") for line in migration.lines)
    assert "octal" in said(migration, "sensor_timeout", Fate.CHECK)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("[1, 2]", "expected 'name: value'"),
        ("odom0: [", "not valid YAML"),
        ("ekf:\n  ros_parameters:\n    odom0: odom", "two underscores"),
        (ros2(navsat=NAVSAT), "Give the filter's file too"),
        (ros2(a=LOCAL, b=LOCAL), "same world frame"),
        (LOCAL | {"base_link_frame": "odom"}, "must all differ"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(files, tmp_path, capsys, content, message):
    assert main(["migrate", str(*files(content)), "--out", str(tmp_path / "out")]) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_nothing_is_overwritten_unasked(files, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    words, result = ["migrate", str(*files(LOCAL))], tmp_path / "migrated" / "params.yaml"
    assert main(words) == 0
    result.write_text("edited")
    assert main(words) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert result.read_text() == "edited"
    assert main([*words, "--overwrite"]) == 0
    assert read_parameter_file(result)["vehicle"] == "wheeled"


def test_the_table_names_only_inputs_that_the_launch_file_has():
    assert {key for kind in KINDS.values() for key in kind.keys} <= TOPIC_ARGUMENTS.keys()
