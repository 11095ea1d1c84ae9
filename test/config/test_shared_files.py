"""Parameter files that hold other nodes' parameters too, or that ROS itself would refuse."""

import pytest

from ins_node.config import own_names
from ins_node.config.parameter_file import ParameterFile


def opened(tmp_path, text):
    (path := tmp_path / "robot.yaml").write_text(text)
    return ParameterFile(path)


@pytest.mark.parametrize(
    "name",
    [
        *("vehicle", "vehical", "Vehicle", "hold_altitute", "hold-altitude", "imu_grade", "grade"),
        *(
            "imu.grad",
            "imu.anything",
            "intial.latitude",
            "latitude",
            "datum.latitute",
            "ins_node.imu.grade",
            "planar",
        ),
    ],
)
def test_a_slip_is_ours(name):
    assert own_names.is_meant_for_us(name)


@pytest.mark.parametrize(
    "name",
    [
        *("robot_name", "frame_id", "base_frame", "imu_frame", "imu_topic", "publish_tf", "rate"),
        *("publish_rate", "wheel_radius", "use_imu", "enabled", "mode", "map", "serial.port"),
        *("datum", "memory", "memory.size", "file", "period", "position", "predict"),
    ],
)
def test_a_common_name_is_anothers(name):
    assert not own_names.is_meant_for_us(name)


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("/**: {ros__parameters: {vehicle: free, port: 5}}", False),
        ("ins_node: {ros__parameters: {vehicle: free, port: 5}}", True),
        ("{vehicle: free, port: 5}", True),
    ],
)
def test_only_a_shared_section_may_hold_others_keys(tmp_path, text, kept):
    warnings = []
    values = opened(tmp_path, text).values(warnings.append)
    assert ("port" in values, "port" in "".join(warnings)) == (kept, not kept)


@pytest.mark.parametrize(
    ("items", "mixed"), [("1, 2.0", True), ("1e-3, -2", True), ("1, 2", False), ("1.0, 2e3", False)]
)
def test_mixed_lists_are_found_in_any_section(tmp_path, items, mixed):
    file = opened(tmp_path, f"amcl:\n  ros__parameters:\n    pose: [{items}]\n")
    assert ["line 3: pose mixes" in message for message in file.mixed_lists()] == [True] * mixed
