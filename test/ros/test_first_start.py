"""The node with an empty cache, while it is too slow for its input."""

import os
import shutil
import signal
from pathlib import Path

import ros_probe as ros

import pytest
from driving import pick, simulated
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu

from ins_node._compiled import code_cache, has_numba
from ins_node.replay.warm_up import warm_up


@pytest.mark.skipif(not has_numba(), reason="numba is absent or switched off")
def test_it_thins_its_input_and_says_so_until_the_code_is_compiled(
    probe, ins, tmp_path, monkeypatch
):
    warm_up()
    compiled = code_cache().folder
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    node = ins("node", parameters={"publish.diagnostics.rate": 10})
    children = Path(f"/proc/{node.pid}/task/{node.pid}/children")
    probe.until(lambda: "in the background" in node.output)
    compiler = int(probe.until(children.read_text))
    os.kill(compiler, signal.SIGSTOP)
    odometry = probe.listen("/ins/odometry", Odometry)
    samples = probe.publisher("/imu/data_raw", Imu)
    imu = simulated("rest", "consumer", 10, rate_hz=100).imu

    def poses_from(first, last):
        """How many the samples up to `last` give, which is on a whole second."""
        probe.until(lambda: odometry and ros.stamp_ns(odometry[-1]) == imu.stamp_ns[last])
        return sum(ros.stamp_ns(each) > imu.stamp_ns[first] for each in odometry)

    # No burst is long enough to be a backlog, however slow the machine.
    probe.send(samples, pick(imu, slice(0, 401)), burst=20)
    assert poses_from(350, 400) == 50
    assert "warning.thinning" not in probe.status

    node.send_signal(signal.SIGSTOP)
    probe.send(samples, pick(imu, slice(401, 701)), wait=False)
    node.send_signal(signal.SIGCONT)
    probe.until(lambda: probe.status["samples_read"] == "701")
    status = probe.send(samples, pick(imu, slice(701, 801)), burst=20)
    assert poses_from(700, 800) == 20
    assert "thinned until the code is compiled" in status["message"]
    assert "thinned until the code is compiled" in node.output
    assert status["samples_dropped"] == "0"

    shutil.copytree(compiled, tmp_path / "cache" / compiled.name, dirs_exist_ok=True)
    os.kill(compiler, signal.SIGKILL)
    probe.until(lambda: "This no longer applies: Plain Python cannot keep up" in node.output)
    assert "Now running the compiled code" in node.output
    assert "thinned" not in probe.send(samples, pick(imu, slice(801, None)))["message"]
    assert poses_from(800, 1000) == 200
