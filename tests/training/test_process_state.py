"""A fit inside another program: among its threads, and under a cluster's variables."""

import logging
import os
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from pytorch_lightning import Callback
from pytorch_lightning.loggers import CSVLogger
from pytorch_lightning.utilities import rank_zero_only

from teaser_torch import DilatedWeasel
from teaser_torch.model.slaves.learner import BatchPlan
from teaser_torch.training.options import make_trainer
from teaser_torch.training.process.cluster import launched_rank
from teaser_torch.training.trainer import _contained


class Meanwhile(Callback):
    def __init__(self, act):
        self.act = act

    def on_fit_start(self, *args):
        self.act()


@pytest.fixture
def fit(small, waves):
    def run(act=lambda: None, **trainer):
        return small(DilatedWeasel(4)).fit(
            *waves[:2], trainer={"callbacks": Meanwhile(act)} | trainer
        )

    return run


def settings():
    return (
        [logging.getLogger(name).level for name in ("pytorch_lightning", "lightning_fabric")],
        list(warnings.filters),
        torch.are_deterministic_algorithms_enabled(),
        torch.backends.cudnn.benchmark,
        dict(os.environ),
    )


def test_what_the_program_sets_meanwhile_stays(fit, monkeypatch):
    def act():
        monkeypatch.setenv("SET_MEANWHILE", "1")
        monkeypatch.setenv("MASTER_PORT", "1234")
        warnings.filterwarnings("error", "set meanwhile")

    monkeypatch.setenv("WORLD_SIZE", "8")
    fit(act)
    assert [os.getenv(k) for k in ("SET_MEANWHILE", "MASTER_PORT", "WORLD_SIZE")] == [
        "1",
        "1234",
        "8",
    ]
    assert any(entry[1] and entry[1].pattern == "set meanwhile" for entry in warnings.filters)


def test_overlapping_fits_leave_every_setting_as_it_was(fit):
    options = {"deterministic": True}
    fit(**options)  # for the filters that modules add on import
    before = settings()
    assert not before[2]
    first_in, second_in, first_out = (threading.Event() for _ in range(3))
    seen = []

    def outlast():
        second_in.set()
        first_out.wait(60)
        seen.append(torch.are_deterministic_algorithms_enabled())

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(fit, lambda: (first_in.set(), second_in.wait(60)), **options)
        first_in.wait(60)
        second = pool.submit(fit, outlast, **options)
        first.result()
        first_out.set()
        second.result()
    assert seen == [True]
    assert settings() == before


def test_ctrl_c_before_the_first_batch_does_not_leave_the_program_deaf(fit):
    handler = signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        fit(lambda: signal.default_int_handler(signal.SIGINT, None))
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.parametrize(("asked", "used"), [("cuda:2", 2), ("cuda", 1)])
def test_the_current_gpu_is_put_back(monkeypatch, asked, used):
    """With stand-ins for CUDA's calls: device 1 of 3 is the current one."""
    current = [1]

    def exchange(index):
        current.append(index)
        return current[-2]

    for name, stand_in in {
        "is_available": lambda: True,
        "is_initialized": lambda: True,
        "device_count": lambda: 3,
        "current_device": lambda: current[-1],
        "_exchange_device": exchange,
        "_maybe_exchange_device": exchange,
    }.items():
        monkeypatch.setattr(torch.cuda, name, stand_in)
    with _contained(torch.device(asked), BatchPlan(1, 1, 0), {}) as trainer:
        assert trainer.strategy.root_device.index == used
        exchange(used)  # as Lightning does
    assert current[-1] == 1


def test_a_task_with_a_fit_of_its_own_writes_its_log(fit, monkeypatch, tmp_path):
    for name, value in {"SLURM_NTASKS": "4", "SLURM_PROCID": "1", "LOCAL_RANK": "1"}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(rank_zero_only, "rank", 1)  # as Lightning reads it on import
    fit(logger=CSVLogger(tmp_path))
    assert "harmonic_mean" in next(tmp_path.rglob("metrics.csv")).read_text()
    assert rank_zero_only.rank == 1


@pytest.mark.parametrize("strategy", ["ddp", "ddp_spawn"])
def test_one_slurm_task_can_have_two_ranks(monkeypatch, strategy):
    for name, value in {"NTASKS": "1", "PROCID": "0", "LOCALID": "0", "NODEID": "0"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert (
        make_trainer(
            torch.device("cpu"), BatchPlan(1, 1, 0), {"devices": 2, "strategy": strategy}
        ).world_size
        == 2
    )


@pytest.mark.parametrize(
    ("variables", "rank"),
    [
        ({"SLURM_NTASKS": "1", "SLURM_PROCID": "0"}, None),
        ({"SLURM_NTASKS": "4", "SLURM_PROCID": "3"}, 3),
        ({"SLURM_NTASKS": "4", "SLURM_PROCID": "0", "ENVIRONMENT": "BATCH"}, None),
        ({"SLURM_NTASKS": "4", "ENVIRONMENT": "BATCH", "SLURM_STEP_ID": "0"}, 0),
        ({"SLURM_NTASKS": "4", "SLURM_JOB_NAME": "interactive"}, None),
        ({"TORCHELASTIC_RUN_ID": "none", "RANK": "2", "SLURM_PROCID": "0"}, 2),
    ],
)
def test_only_started_processes_count_as_ranks(monkeypatch, variables, rank):
    monkeypatch.setattr(os, "environ", variables)
    assert launched_rank() == rank
