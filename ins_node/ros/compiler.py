"""Gets the compiled kernels ready without making a robot wait for them."""

from __future__ import annotations

import os
import subprocess
import sys
from typing import Any

from ins_node._compiled import run_plain, why_no_numba
from ins_node.replay import warm_up

_NICENESS = 19  # the lowest priority: compiling must not delay the robot's own processes


class Compiler:
    """With a cache, warms up at once. Without, runs as Python while another process compiles."""

    def __init__(self, logger: Any) -> None:
        self._logger = logger
        self._process: subprocess.Popen[bytes] | None = None
        self.is_awaited = False  # the node runs as plain Python for want of the compiled code
        if why := why_no_numba():
            logger.warning(f"Running as plain Python, at many times the cost, because {why}.")
        if warm_up.is_quick():
            warm_up.warm_up()
            return
        if damage := warm_up.discard_damage():
            logger.warning(damage)
        logger.info(
            "Compiling the numerical code in the background, once. Until then it runs as plain "
            "Python, and thins its input if it cannot keep up."
        )
        self.is_awaited = True
        run_plain(True)
        self._process = subprocess.Popen(
            [sys.executable, "-m", "ins_node", "compile"],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        os.setpriority(os.PRIO_PROCESS, self._process.pid, _NICENESS)

    def poll(self) -> None:
        if self._process is None or self._process.poll() is None:
            return
        self._process = None
        if warm_up.is_quick():
            self.is_awaited = False
            run_plain(False)
            warm_up.warm_up()
            self._logger.info("Now running the compiled code.")
        else:
            self._logger.warning("Compiling failed, so it stays plain Python. Try `ins compile`.")

    def stop(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()
