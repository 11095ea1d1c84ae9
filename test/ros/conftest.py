"""Real nodes in their own processes, on a DDS domain that no other test shares."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest


def pytest_collection_modifyitems(items):
    for item in items:
        if Path(__file__).parent in Path(item.fspath).parents:
            item.add_marker(pytest.mark.ros)


@pytest.fixture
def probe(monkeypatch):
    from ros_probe import Probe, private_domain

    with private_domain() as environment:
        for name, value in environment.items():
            monkeypatch.setenv(name, value)
        with Probe() as made:
            yield made


class Process(subprocess.Popen):
    def __init__(self, words, log):
        self.log = log
        with log.open("w") as file:
            command = [sys.executable, "-m", "ins_node", *map(str, words)]
            super().__init__(command, stdout=file, stderr=file)

    @property
    def output(self):
        return self.log.read_text()

    def stop(self, number=signal.SIGINT):
        self.send_signal(number)
        return self.wait(30)


@pytest.fixture
def ins(probe, tmp_path):
    """Starts `ins` with these words and parameters. A node must also end cleanly."""
    processes = []

    def start(*words, parameters=None):
        settings = [f"--set={name}={value}" for name, value in (parameters or {}).items()]
        log = tmp_path / f"process{len(processes)}.log"
        processes.append(Process([words[0], *settings, *words[1:]], log))
        return processes[-1]

    yield start
    try:
        for process in processes:
            if process.poll() is None and process.args[3] == "node":
                assert process.stop() == 0, process.output
            assert "Traceback" not in process.output
    finally:
        for process in processes:
            process.kill()
            process.wait()
            print(process.output)
