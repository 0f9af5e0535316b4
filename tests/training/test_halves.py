"""Few groups: two members, each of which learns from one half and is judged on the other."""

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import ModelCheckpoint

from teaser_torch import DilatedWeasel
from teaser_torch.data.splits import halves
from teaser_torch.io.datasets.generated import generate_series

pytestmark = pytest.mark.filterwarnings("ignore::teaser_torch.TeaserWarning")
X, Y = generate_series(600, 32, 3, 0.4, seed=0)
TEST = generate_series(600, 32, 3, 0.4, seed=1)
GROUPS = np.arange(600) % 6
SLAVE = DilatedWeasel(16, n_waves=32, max_epochs=4)


class Members(pl.Callback):
    def on_fit_start(self, trainer, module):
        self.n = module.learner.batch_plan.n_members


@pytest.mark.parametrize("seed", range(20))
def test_each_half_has_every_class_and_shares_only_those_of_one_side(seed):
    rng = np.random.default_rng(seed)
    groups, labels = rng.integers(rng.integers(2, 9), size=60), rng.geometric(0.5, 60)
    inside = halves(labels, groups, seed)
    assert set(labels[inside[:, 0]]) == set(labels[inside[:, 1]]) == set(labels)
    first, second = (inside[:, half] & ~inside[:, 1 - half] for half in range(2))
    assert not set(groups[first]) & set(groups[second])
    assert set(labels[first]) == set(labels[second])


def test_the_masters_learn_from_every_group_and_the_model_is_no_worse(small):
    halved, plain = small(SLAVE).fit(X, Y, groups=GROUPS), small(SLAVE).fit(X, Y)
    assert len(halved._model.record.groups.unique()) == 6
    assert len(halved._model.record.labels) == 600
    assert halved.score(*TEST) > plain.score(*TEST) - 0.02


def test_the_slaves_learn_from_every_group(small):
    """Each group shows its classes in a channel of its own, and none is left to chance."""
    series = np.random.default_rng(0).normal(0, 0.1, (600, 3, 32))
    series[np.arange(600), GROUPS % 3] = X
    classifier = small(SLAVE, n_snapshots=1).fit(series, Y, groups=GROUPS % 3)
    assert np.bincount(GROUPS % 3, classifier.predict(series) == Y).min() > 0.6 * 200


def test_the_estimate_is_for_new_groups(small):
    """A group's series are near copies, and its label is chance: only a leak could predict it."""
    rng = np.random.default_rng(0)
    groups = np.arange(1_200) // 20
    series = rng.normal(size=(60, 32))[groups] + rng.normal(0, 0.05, (1_200, 32))
    labels = groups % 3
    assert small(SLAVE).fit(series, labels).training_metrics_.accuracy > 0.9
    assert small(SLAVE).fit(series, labels, groups=groups).training_metrics_.accuracy < 0.55


@pytest.mark.parametrize(
    ("groups", "params", "n_members"),
    [
        (GROUPS, {}, 2),
        (None, {}, 1),
        (np.arange(600) // 2, {}, 1),  # enough of them are held out
        (GROUPS, {"memory_gib": 0.001}, 1),
        (Y, {}, 1),  # no half could judge the other
    ],
)
def test_when_there_are_two_members(small, groups, params, n_members):
    slave, members = DilatedWeasel(16, n_waves=32, max_epochs=1, batch_size=200), Members()
    small(slave, **params).fit(X, Y, groups=groups, trainer={"callbacks": [members]})
    assert members.n == n_members


def test_a_class_of_one_group_is_learned_and_a_batch_may_lack_a_half(small):
    keep = (Y != 2) | (GROUPS == 0)
    slave = DilatedWeasel(16, n_waves=32, max_epochs=1, batch_size=3)
    classifier = small(slave, n_snapshots=1)
    report = classifier.fit(X[keep], Y[keep], groups=GROUPS[keep]).report(*TEST)
    assert report["recall"].min() > 0.4


def test_a_set_on_disk_trains_alike(small, tmp_path):
    import h5py

    with h5py.File(tmp_path / "X.h5", "w") as file:
        lazy = small(SLAVE).fit(file.create_dataset("X", data=X), Y, groups=GROUPS)
    assert len(lazy._model.record.groups.unique()) == 6
    loaded = small(SLAVE).fit(X, Y, groups=GROUPS)
    assert lazy.score(*TEST) == pytest.approx(loaded.score(*TEST), abs=0.03)


@pytest.mark.filterwarnings("ignore:Be aware that when using `ckpt_path`")
@pytest.mark.parametrize("is_of_a_release", [False, True])
def test_a_checkpoint_keeps_its_members(small, tmp_path, monkeypatch, is_of_a_release):
    saver = ModelCheckpoint(tmp_path, "{epoch}", save_top_k=-1, save_on_train_epoch_end=True)
    with monkeypatch.context() as patch:
        if is_of_a_release:
            patch.setattr("teaser_torch.training.fit.is_better_in_halves", lambda *_: False)
        unbroken = small(SLAVE).fit(X, Y, groups=GROUPS, trainer={"callbacks": [saver]})
    stored = torch.load(path := tmp_path / "epoch=1.ckpt")
    if is_of_a_release:
        del stored["review"], (course := stored["course"])["n_members"]
        del course["may_extend"], course["may_alter"]
        torch.save(stored, path)
    resumed = small(SLAVE).fit(X, Y, groups=GROUPS, resume=path)
    assert resumed.training_metrics_ == unbroken.training_metrics_
    states = (classifier._model.state_dict() for classifier in (resumed, unbroken))
    torch.testing.assert_close(*states, rtol=0, atol=0)
