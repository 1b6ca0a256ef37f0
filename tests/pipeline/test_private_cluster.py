"""The tests' own Slurm: clusters are independent, report failures, and leave nothing behind."""

from pathlib import Path

import pytest
from slurm_cluster import private_cluster


@pytest.mark.long
def test_a_second_cluster_runs_beside_the_first_and_cleans_up(slurm):
    with private_cluster() as other:
        job = other.run("sbatch", "--parsable", "--job-name=probe", "--array=0-1", "--wrap=exit $SLURM_ARRAY_TASK_ID")
        assert other.wait("probe") == {f"{job.strip()}_0": "COMPLETED", f"{job.strip()}_1": "FAILED"}
        assert slurm.wait("probe") == {}
        folder = Path(other.conf).parent
        daemons = [int(path.read_text()) for path in folder.glob("*.pid")]
    assert len(daemons) == 3
    assert not folder.exists()
    assert not any(Path(f"/proc/{pid}").exists() for pid in daemons)
