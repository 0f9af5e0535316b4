"""The memory that a fit counts as free."""

import numpy as np
import psutil
import pytest
import torch
from pytorch_lightning.callbacks import ModelCheckpoint

from teaser_torch import DilatedWeasel, TeaserClassifier, TeaserWarning
from teaser_torch.api.checked_params import CheckedParams
from teaser_torch.data.arrays import as_series
from teaser_torch.io.datasets.generated import generate_series
from teaser_torch.model.layout import GIB
from teaser_torch.model.slaves.bag_learner import BagLearner
from teaser_torch.training import memory
from teaser_torch.training.fit import plan_fit
from teaser_torch.training.memory import MemoryNeed

CPU = torch.device("cpu")
MIB = 2**20
VERSION_2 = {
    "own": "0::/job/step",
    "job/step/memory.max": "max",
    "job/memory.max": 1000 * MIB,
    "job/memory.current": 900 * MIB,
    "job/memory.stat": f"anon 1\nactive_file {100 * MIB}\ninactive_file {312 * MIB}",
}
VERSION_1 = {  # in a container, whose own group is mounted as the root
    "own": "5:cpu,cpuacct:/docker/a\n4:memory:/docker/a\n0::/",
    "memory/memory.limit_in_bytes": 1000 * MIB,
    "memory/memory.usage_in_bytes": 900 * MIB,
    "memory/memory.stat": f"inactive_file 1\ntotal_inactive_file {412 * MIB}",
}


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    def lay_out(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")

    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    return lay_out


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2], ids=["version 1", "version 2"])
def test_a_cgroup_limits_its_ranks_together_and_cached_files_give_way(cgroups, files):
    cgroups(files)
    MemoryNeed(512 * MIB, "It", "Shrink it").check(CPU)
    with pytest.raises(ValueError, match=r"It needs about 0.5 GiB, and 0.5 GiB are free. Shrink"):
        MemoryNeed(513 * MIB, "It", "Shrink it").check(CPU)
    with pytest.raises(ValueError, match="free for each of 2 ranks"):
        MemoryNeed(257 * MIB, "It", "Shrink it").check(CPU, 2)


def test_a_fit_is_refused_in_a_full_cgroup(cgroups, small, waves):
    cgroups({"own": "0::/", "memory.max": GIB, "memory.current": GIB})
    with pytest.raises(ValueError, match=r"0\.0 GiB are free"):
        small().fit(*waves[:2])


@pytest.mark.skipif(not psutil.LINUX, reason="needs Linux's limits")
@pytest.mark.parametrize(("kind", "used"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_a_limit_on_the_address_space_counts(kind, used):
    process, kind = psutil.Process(), getattr(psutil, kind)
    before = process.rlimit(kind)
    process.rlimit(kind, (getattr(process.memory_info(), used) + GIB // 2, before[1]))
    try:
        with pytest.raises(ValueError, match=r"0\.5 GiB are free"):
            MemoryNeed(GIB, "It", "Shrink it").check(CPU)
    finally:
        process.rlimit(kind, before)


def test_only_a_rank_asks_about_a_gpu_and_only_about_its_own(small, waves, monkeypatch):
    asked = []
    monkeypatch.setattr("torch.cuda.mem_get_info", lambda device: asked.append(device) or (0, GIB))
    model = CheckedParams.check(small(DilatedWeasel(8)).get_params()).build(as_series(waves[0]), 3)
    plan = plan_fit(model, 60, torch.device("cuda"))
    assert not asked
    with pytest.raises(ValueError, match="GiB are free"):
        plan.need.check(torch.device("cuda:1"))
    assert set(asked) == {torch.device("cuda:1")}


def with_free_memory(monkeypatch, n_bytes):
    monkeypatch.setattr(memory, "_free_on_host", lambda n_ranks: n_bytes)


@pytest.mark.filterwarnings("ignore:There are 3,000 classes")
def test_many_classes_are_refused_before_their_weights_are_made(monkeypatch):
    monkeypatch.setattr(BagLearner, "allocate", lambda *_: pytest.fail("weights were made"))
    with_free_memory(monkeypatch, 8 * GIB)
    X, y = np.random.default_rng(0).normal(size=(6_000, 20)), np.arange(6_000) // 2
    with pytest.raises(ValueError, match=r"3,000 classes .* 8\.0 GiB are free"):
        TeaserClassifier(slave=DilatedWeasel(max_rank=None), device="cpu").fit(X, y)


def test_mini_batches_stand_in_for_an_exact_solve_that_does_not_fit(
    small, monkeypatch, tmp_path, assert_same
):
    monkeypatch.setattr("teaser_torch.model.slaves.bag_learner._MAX_EPOCHS", 2)
    X, y = generate_series(1_000, 24, 3, 0.3, seed=0)
    asked = small(DilatedWeasel(8, solver="minibatch")).fit(X, y).decide(X)
    saver = ModelCheckpoint(tmp_path, "{epoch}", save_top_k=-1, save_on_train_epoch_end=True)
    with_free_memory(monkeypatch, 100 * MIB)
    with pytest.raises(ValueError, match="leave its solver at 'auto'"):
        small(DilatedWeasel(8, solver="exact")).fit(X, y)
    with pytest.warns(TeaserWarning, match="solved exactly. It trains in mini-batches instead"):
        chosen = small(DilatedWeasel(8)).fit(X, y, trainer={"callbacks": [saver]})
    assert_same(chosen.decide(X), asked)

    with_free_memory(monkeypatch, 100 * GIB)
    resumed = small(DilatedWeasel(8)).fit(X, y, resume=tmp_path / "epoch=0.ckpt")
    assert_same(resumed.decide(X), asked)
