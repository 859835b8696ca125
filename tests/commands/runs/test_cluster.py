"""Who started a run's processes, judged from the variables that launchers set."""

import pytest

from otwnet.commands.runs._ranks import cluster_environment, is_follower, starts_ranks

SRUN = "SLURM_STEP_ID=0 SLURM_NTASKS=2 SLURM_NTASKS_PER_NODE=2 SLURM_NODEID=0 "
SECOND_TASK = SRUN + "SLURM_PROCID=1 SLURM_LOCALID=1 "
TORCHRUN = "TORCHELASTIC_RUN_ID=a WORLD_SIZE=2 "


def on(devices):
    return {"trainer": {"accelerator": "cpu", "devices": devices, "num_nodes": 1}}


@pytest.mark.parametrize(
    ("variables", "kind", "follows", "starts"),
    [
        ("", "Lightning", False, True),
        ("LOCAL_RANK=1", "Lightning", True, False),
        (SRUN + "SLURM_PROCID=0 SLURM_LOCALID=0", "SLURM", False, False),
        (SECOND_TASK, "SLURM", True, False),
        (SECOND_TASK + "SLURM_JOB_NAME=bash", "Lightning", False, True),
        (SECOND_TASK + TORCHRUN + "RANK=0 LOCAL_RANK=0", "TorchElastic", False, False),
        (SECOND_TASK + TORCHRUN + "RANK=1 LOCAL_RANK=1", "TorchElastic", True, False),
        ("SLURM_STEP_ID=0 SLURM_NTASKS=1 SLURM_PROCID=0", "Lightning", False, True),
        ("SLURM_NTASKS=2 SLURM_PROCID=0", "Lightning", False, True),  # sbatch without srun
    ],
)
def test_the_cluster_is_the_one_that_lightning_sees(monkeypatch, variables, kind, follows, starts):
    for variable in variables.split():
        monkeypatch.setenv(*variable.split("="))
    assert type(cluster_environment(on(2))).__name__ == f"{kind}Environment"
    assert (is_follower(on(2)), starts_ranks(on(2))) == (follows, starts)
    assert not is_follower(on(1))
