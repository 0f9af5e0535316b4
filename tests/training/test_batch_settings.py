"""The default slave's settings for mini-batches."""

import pytest
import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import ModelCheckpoint

from teaser_torch import DilatedWeasel, TeaserClassifier
from teaser_torch.io.datasets.generated import generate_series
from teaser_torch.model.slaves.blending import fixed_blend
from teaser_torch.model.slaves.settings import Tiny

pytestmark = pytest.mark.filterwarnings("ignore::teaser_torch.TeaserWarning")
X, Y = generate_series(900, 32, 9, 0.3, seed=0)
TEST = generate_series(900, 32, 9, 0.3, seed=1)


class Steps(pl.Callback):
    def __init__(self):
        self.sizes, self.rates = [], []

    def on_train_batch_start(self, trainer, module, batch, index):
        self.sizes.append(len(batch.labels))
        self.rates.append(trainer.optimizers[0].param_groups[0]["lr"])


def test_each_setting_takes_effect_even_on_a_small_set(small):
    slave, steps = DilatedWeasel(8, max_epochs=3, learning_rate=0.02, batch_size=200), Steps()
    small(slave).fit(X, Y, trainer={"callbacks": [steps]})
    assert len(steps.sizes) == 3 * 4
    assert 190 < min(steps.sizes) <= max(steps.sizes) <= 200
    assert steps.rates == pytest.approx([0.02 * (1 - step / 12) for step in range(12)])


@pytest.mark.parametrize(
    "settings",
    [
        *({name: 0} for name in ("max_epochs", "learning_rate", "batch_size", "max_rank")),
        {"max_epochs": 2, "solver": "exact"},
    ],
)
def test_a_wrong_or_idle_setting_is_refused(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        DilatedWeasel(**settings)


def test_checkpoints_know_a_slave_as_they_did_unless_a_later_setting_is_changed():
    released = (
        "Tiny(n_extractors=16, word_length=4, max_taps=64, l2=0.01, solver='auto', "
        "solver_steps=14, borrow=True, n_waves=56"
    )
    assert repr(Tiny()) == f"{released})"
    assert repr(Tiny(learning_rate=0.1)) == f"{released}, learning_rate=0.1)"


def low_rank(max_rank):
    return DilatedWeasel(16, n_waves=32, max_epochs=12, max_rank=max_rank)


def test_classes_that_share_their_weights_are_learned_as_well(small, tmp_path, assert_same):
    own, shared = (small(low_rank(rank)).fit(X, Y) for rank in (None, 7))
    assert shared._model.slaves.logistic.weight.shape[1] == 7
    assert shared.score(*TEST) > own.score(*TEST) - 0.02

    shared.save(tmp_path / "model.pt")
    whole = TeaserClassifier.load(tmp_path / "model.pt", "cpu")
    logistic = whole._model.slaves.logistic
    logistic.weight, logistic.mixing = logistic.mixing @ logistic.weight, torch.empty(0)
    assert_same(whole.decide(TEST[0]), shared.decide(TEST[0]))


def test_the_masters_learn_from_the_logits_that_the_model_gives(small, monkeypatch):
    plainly = "teaser_torch.model.slaves.logistic.fit_blend"  # which also leaves each series out
    monkeypatch.setattr(plainly, lambda sources, *_: fixed_blend(sources))
    model = small(low_rank(5)).fit(X, Y)._model
    values = model.condition(torch.tensor(X[:, None]).double(), torch.full((len(X),), 32))
    nearest = torch.cdist(model.record.logits[-1].double(), model.slaves(*values)[-1]).min(1)
    assert nearest.values.max() < 0.01
    assert Y[nearest.indices].tolist() == model.record.labels.tolist()


def test_a_checkpoint_from_before_shared_weights_goes_on_without_them(
    small, tmp_path, monkeypatch, assert_same
):
    monkeypatch.setattr(DilatedWeasel, "__repr__", lambda _: "as it was released")
    saver = ModelCheckpoint(tmp_path, "{epoch}", save_top_k=-1, save_on_train_epoch_end=True)
    unbroken = small(low_rank(None)).fit(X, Y, trainer={"callbacks": [saver]})
    stored = torch.load(path := tmp_path / "epoch=2.ckpt")
    del stored["state_dict"]["model.slaves.logistic.mixing"]
    torch.save(stored, path)
    resumed = small(low_rank(5)).fit(X, Y, resume=path)
    assert_same(resumed.decide(TEST[0]), unbroken.decide(TEST[0]))
