"""The sweep's drives can be made again from their seeds, and every fault can be built."""

import numpy as np
import pytest

from benchmarks import sweep, sweep_drives
from benchmarks.sweep_faults import FAULTS

pytestmark = [pytest.mark.usefixtures("shared"), pytest.mark.long]


def test_every_fault_is_among_the_drives_and_can_be_built():
    drives = {drive.fault: drive for drive in map(sweep.plan, range(sweep.DRIVES))}
    assert drives.keys() == {"none", *FAULTS}
    for name, fault in FAULTS.items():
        fault.apply(drives[name])
        assert sweep_drives.measurements(drives[name].make_world()), name


def test_a_sound_drive_repeats_itself_and_does_not_mislead():
    seed = next(seed for seed in range(sweep.DRIVES) if sweep.plan(seed).fault == "none")
    first, second = sweep.run(seed), sweep.run(seed)
    assert np.array_equal(first.rows["position_e"], second.rows["position_e"])
    assert first.misleading() == {}
