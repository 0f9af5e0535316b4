import json
import shlex
import subprocess
import sys
import time
from pathlib import Path

import pytest
import torch

from teaser_torch import TeaserClassifier

pytestmark = pytest.mark.slurm
FEW = ("data.n_train=40", "data.n_test=9", "data.length=24", "model.n_snapshots=3", "plots=false")
TRAIN = (sys.executable, str(Path(__file__).parents[2] / "train.py"), *FEW)
SMALL = "model.slave.n_extractors=8"
DDP = ("trainer=ddp", "trainer.accelerator=cpu")
IN_TERMINAL = (sys.executable, "-c", "import pty, sys; sys.exit(pty.spawn(sys.argv[1:]) != 0)")
LAUNCHER = ("launcher=slurm", "hydra.launcher.cpus_per_task=1", "hydra.launcher.mem_gb=2")
# Until SLURM has restarted it, a job stalls once it has a checkpoint.
STALLING = """
import os, pathlib, time, torch

class Network(torch.nn.Conv1d):
    def __init__(self):
        super().__init__(1, 3, 1)

    def forward(self, x):
        is_first = "SLURM_JOB_ID" in os.environ and "SLURM_RESTART_COUNT" not in os.environ
        if is_first and any(pathlib.Path().rglob("last.ckpt")):
            pathlib.Path("stalled").touch()
            time.sleep(600)
        return super().forward(x)
"""
NETWORK = (
    *("model/slave=network", "model.slave.module._target_=stalling.Network"),
    "model.slave.max_epochs=4",
)


@pytest.fixture
def call(cluster, tmp_path):
    def run(*command, status=0):
        options = {"cwd": tmp_path, "env": cluster, "capture_output": True, "text": True}
        done = subprocess.run(command, timeout=120, **options)
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout + done.stderr

    return run


def results(folder):
    return [json.loads(path.read_text()) for path in sorted(folder.rglob("metrics.json"))]


def test_an_array_shares_its_slaves_and_names_its_failures(call, tmp_path):
    said = call(*TRAIN, SMALL, *LAUNCHER, "model.delay_cost=1,-1,2", status=1)
    assert sorted(job["shared_slaves"] for job in results(tmp_path)) == [False, True]
    assert "model.delay_cost=-1) failed: delay_cost must be" in said
    assert len(list(tmp_path.glob("multirun/*/*/.submitit/*_[012]"))) == 3


def test_a_refused_submission_gives_no_traceback(call):
    said = call(*TRAIN, *LAUNCHER, "hydra.launcher.partition=nowhere", status=1)
    assert "invalid partition" in said and "Traceback" not in said


@pytest.mark.parametrize(
    "start",
    [
        ("salloc", "-n2", "-J", "bash", "srun"),
        ("salloc", "-n2", "-J", "named"),
        ("salloc", "-n2", "srun", "-n1"),
        (*IN_TERMINAL, "srun", "-n2", "--pty"),
        (*IN_TERMINAL, "srun", "-n2", "--pty", "sh", "-c", 'if [ -t 0 ]; then "$@"; fi; :', "sh"),
        (*IN_TERMINAL, "salloc", "-n2", "srun", "-n1", "--pty", "srun", "-n2", "--overlap"),
    ],
    ids=[
        "srun in salloc",
        "shell of salloc",
        "one task of two",
        "pty",
        "shell of a pty",
        "srun in a pty",
    ],
)
def test_ddp_makes_one_run(call, tmp_path, start):
    call(*start, *TRAIN, SMALL, *DDP)
    assert len(results(tmp_path)) == len(list(tmp_path.glob("outputs/*/*"))) == 1


def test_more_tasks_than_devices_are_refused(call):
    assert "one task for each device" in call("srun", "-n3", *TRAIN, *DDP, status=1)


def test_a_sweep_of_joint_tasks_is_not_fitted_again(call, tmp_path):
    sweep = (*TRAIN, SMALL, *DDP, "hydra.sweep.dir=S", "-m")
    call("srun", "-n2", *sweep, "seed=0")
    assert call("srun", "-n2", *sweep, "seed=0,1").count("already finished") == 2
    assert [job["seed"] for job in results(tmp_path)] == [0, 1]


@pytest.mark.parametrize(
    "command",
    [
        (*TRAIN, *NETWORK, *LAUNCHER),
        (*TRAIN, *NETWORK, *LAUNCHER, *DDP, "hydra.launcher.tasks_per_node=2"),
        ("sbatch", "--wait", "--wrap", shlex.join([*TRAIN, *NETWORK])),
        ("sbatch", "--wait", "-n2", "--wrap", shlex.join(["srun", *TRAIN, *NETWORK, *DDP])),
    ],
    ids=["launcher", "launcher with ranks", "script", "script with ranks"],
)
def test_a_requeued_job_goes_on_from_its_checkpoint(cluster, call, tmp_path, command):
    (tmp_path / "stalling.py").write_text(STALLING)
    process = subprocess.Popen(command, cwd=tmp_path, env=cluster)
    try:
        deadline = time.monotonic() + 300
        while not (tmp_path / "stalled").exists():
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.2)
        call("scontrol", "requeue", call("squeue", "-h", "-t", "running", "-o", "%i").strip())
        assert process.wait(300) == 0
    finally:
        process.kill()
    (job,) = results(tmp_path)
    assert job["resumed"]

    (file,) = tmp_path.glob("*/*/*/**/model.pt")
    call(*TRAIN, *NETWORK, "hydra.run.dir=unbroken")
    resumed, unbroken = (
        TeaserClassifier.load(path, network=torch.nn.Conv1d(1, 3, 1))._model.record.logits
        for path in (file, tmp_path / "unbroken/model.pt")
    )
    torch.testing.assert_close(resumed, unbroken, rtol=0, atol=1e-4)
