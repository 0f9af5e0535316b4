"""Jobs side by side under the real joblib launcher."""

import os
import subprocess
import time

import psutil
import pytest

pytest.importorskip("hydra_plugins.hydra_joblib_launcher")
pytestmark = pytest.mark.slow
FEW = ("data.n_train=30", "data.n_test=9", "data.length=24", "model.n_snapshots=3")
NETWORK = """
import os, time, torch

def build(fate):
    if fate == "killed":
        os.kill(os.getpid(), 9)
    if fate == "exits":
        raise SystemExit(143)
    if fate == "hangs":
        open("worker.txt", "w").write(str(os.getpid()))
        time.sleep(300)
    return torch.nn.Conv1d(1, 3, 1)
"""


@pytest.fixture
def fated(tmp_path):
    (tmp_path / "fates.py").write_text(NETWORK)
    slave = ("model/slave=network", "model.slave.module._target_=fates.build")
    return (*FEW, "launcher=joblib", *slave, "model.slave.max_epochs=1")


def test_a_killed_worker_costs_only_its_own_job(train, fated, results):
    done = train(*fated, "+model.slave.module.fate=a,killed,b,exits,c", status=1)
    assert [job["overrides"][-1][-1] for job in results()] == ["a", "b", "c"]
    error, other = [line for line in done.stderr.splitlines() if line.startswith("error:")]
    assert "Job 3 (" in other
    assert "Job 1 (" in error and "fate=killed) failed: Its process was killed" in error


def test_the_workers_of_a_killed_command_end_with_it(train_command, fated, tmp_path):
    command = subprocess.Popen(
        train_command(*fated, "+model.slave.module.fate=hangs"), cwd=tmp_path
    )
    note = tmp_path / "worker.txt"
    while not (note.exists() and note.read_text()):
        assert command.poll() is None
        time.sleep(0.1)
    worker = psutil.Process(int(note.read_text()))
    command.kill()
    command.wait()
    for _ in range(600):
        if not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE:
            return
        time.sleep(0.1)
    worker.kill()
    pytest.fail("The worker outlived its command.")


def test_a_worker_spawns_ranks_and_its_neighbour_shares_the_slaves(train, results):
    env = os.environ | {"GLOO_SOCKET_IFNAME": "lo"}
    ranks = ("trainer=ddp", "trainer.accelerator=cpu", "model.slave.n_extractors=8")
    train(*FEW, *ranks, "launcher=joblib", "model/master=svdd,threshold", env=env)
    assert sorted(job["shared_slaves"] for job in results()) == [False, True]
