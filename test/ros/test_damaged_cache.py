"""The node after a power cut."""

import ros_probe  # noqa: F401  (it skips this file where there is no ROS)

import pytest
from driving import simulated
from sensor_msgs.msg import Imu

from ins_node._compiled import code_cache, has_numba


@pytest.mark.skipif(not has_numba(), reason="numba is absent or switched off")
def test_a_damaged_cache_does_not_stop_the_node(probe, ins, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    folder = code_cache.__wrapped__().folder
    folder.mkdir()
    (folder / "ins_node.navigator.loop.run.cache").write_bytes(bytes(4096))
    node = ins("node", parameters={"publish.diagnostics.rate": 10})
    imu = simulated("rest", "consumer", 6, rate_hz=25).imu
    assert probe.send(probe.publisher("/imu/data_raw", Imu), imu)["state"] == "navigating"
    assert node.output.count("is damaged") == 1
    assert "in the background" in node.output
