"""Two replays into one folder never mix their files."""

import pytest

from ins_node import Config
from ins_node.errors import InsError
from ins_node.formats.recording.reader import open_recording
from ins_node.replay.run import replay

ALWAYS = {"trajectory.csv", "learnt.yaml", "summary.json"}


@pytest.fixture
def run(tmp_path):
    rows = "".join(f"{k / 50:.2f},0,0,0,0,0,9.8\n" for k in range(50))
    (tmp_path / "imu.csv").write_text(f"time,gx,gy,gz,ax,ay,az\n{rows}")
    config = Config.from_parameters({"alignment.duration": 0.5})

    def run(**options):
        recording = open_recording(tmp_path / "imu.csv")
        replay(recording, config, tmp_path / "out", report=False, **options)
        return {path.name for path in (tmp_path / "out").iterdir()}

    return run


def test_one_after_another(run):
    assert run(exports=["tum"]) == ALWAYS | {"trajectory.tum"}
    with pytest.raises(InsError, match="pass --overwrite"):
        run()
    assert run(overwrite=True) == ALWAYS


@pytest.mark.parametrize("overwrite", [False, True])
def test_both_at_once(run, overwrite):
    refusals = []

    def second(_):
        with pytest.raises(InsError, match="Another run is writing") as refusal:
            run(exports=["tum"], overwrite=overwrite)
        refusals.append(refusal)

    assert run(progress=second) == ALWAYS
    assert refusals
