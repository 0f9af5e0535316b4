"""Runs with two ranks, under a cluster's variables. Every address is the loopback one."""

import os
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import pandas as pd
import pytest
from lightning_fabric.plugins.environments.lightning import find_free_network_port
from torch.multiprocessing import ProcessExitedException, ProcessRaisedException

from teaser_torch.cli.runs.ranks import with_safe_strategy
from teaser_torch.reports.runs import read_sweep
from teaser_torch.training.process.ranks import supervised

ROOT = Path(__file__).parents[2]
TWO_RANKS = ("trainer=ddp", "trainer.accelerator=cpu", "plots=false")
TINY = ("data.n_train=30", "data.length=30", "model.n_snapshots=3", "model.slave.n_extractors=8")


def on_loopback(**variables):
    meeting = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(find_free_network_port())}
    interface = {"GLOO_SOCKET_IFNAME": "lo"} if sys.platform == "linux" else {}
    return os.environ | meeting | interface | variables


def assert_one_whole_run(folder):
    sweep = read_sweep(folder)
    assert (len(sweep.runs), sweep.problems) == (1, [])
    (log,) = map(pd.read_csv, folder.rglob("metrics.csv"))
    assert log[["out_of_fold/harmonic_mean", "test/harmonic_mean"]].count().tolist() == [1, 1]


@pytest.mark.slow
def test_one_slurm_task_spawns_its_ranks_and_logs_the_test_metrics(train, tmp_path):
    slurm = {"NTASKS": "1", "PROCID": "0", "LOCALID": "0", "NODEID": "0", "NODELIST": "127.0.0.1"}
    env = on_loopback(**{f"SLURM_{name}": value for name, value in slurm.items()})
    assert "Initializing distributed" not in train(*TWO_RANKS, *TINY, env=env).stderr
    assert_one_whole_run(tmp_path)


@pytest.mark.slow
def test_nodes_that_torchrun_starts_leave_one_folder(tmp_path):
    env = on_loopback(TORCHELASTIC_RUN_ID="none", WORLD_SIZE="2", LOCAL_RANK="0")
    nodes = ("trainer.num_nodes=2", "trainer.devices=1")
    command = [sys.executable, ROOT / "train.py", *TWO_RANKS, *nodes, *TINY]
    ranks = [
        subprocess.Popen(command, cwd=tmp_path, env=env | {"RANK": rank, "GROUP_RANK": rank})
        for rank in "01"
    ]
    try:
        assert [rank.wait(300) for rank in ranks] == [0, 0]
    finally:
        for rank in ranks:
            rank.kill()
    assert_one_whole_run(tmp_path)


@pytest.mark.parametrize(
    ("n_tasks", "devices", "asked", "used"),
    [
        (1, 2, "auto", "ddp_spawn"),
        (1, 2, "ddp_find_unused_parameters_true", "ddp_spawn_find_unused_parameters_true"),
        (2, 2, "ddp", "ddp"),
        (2, "auto", "auto", "ddp"),
        (2, [1], "auto", "auto"),
    ],
)
def test_ranks_are_spawned_unless_a_cluster_started_them(
    monkeypatch, n_tasks, devices, asked, used
):
    monkeypatch.setenv("SLURM_NTASKS", str(n_tasks))
    assert with_safe_strategy({"devices": devices, "strategy": asked})["strategy"] == used


@pytest.mark.parametrize(
    ("failure", "error", "message"),
    [
        (ProcessRaisedException("Traceback\nValueError: Too big.\n", 0, 1), ValueError, "^Too big"),
        (ProcessRaisedException("\nOSError: [Errno 28] No space\n", 0, 1), OSError, "No space"),
        (ProcessRaisedException("\nKeyError: 'bug'\n", 0, 1), ProcessRaisedException, "bug"),
        (ProcessExitedException("", 0, 1, -15, "SIGTERM"), SystemExit, "SIGTERM"),
        (ProcessExitedException("", 1, 1, -9, "SIGKILL"), OSError, "Rank 1 .* died with SIGKILL"),
    ],
)
def test_a_spawned_ranks_failure_ends_the_others_and_reads_as_ones_own(failure, error, message):
    trainer = Mock()
    with pytest.raises(error, match=message), supervised(trainer):
        raise failure
    trainer.strategy.launcher.kill.assert_called_once()
