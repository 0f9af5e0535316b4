"""The held-out curve, early stopping on it, and the settings that a logger is told."""

import pandas as pd
import pytest
import torch
from omegaconf import OmegaConf
from pytorch_lightning.callbacks import EarlyStopping, LambdaCallback, ModelCheckpoint
from pytorch_lightning.loggers import CSVLogger
from torch import nn

from teaser_torch import DilatedWeasel, Gru, Network, __version__

WORDS = DilatedWeasel(8, solver="minibatch", n_waves=8)
DROPOUT = Network(nn.Sequential(nn.Conv1d(1, 3, 1), nn.BatchNorm1d(3), nn.Dropout()), max_epochs=3)


@pytest.fixture
def fit(small, waves, monkeypatch):
    def run(slave, n_epochs=1, resume=None, **trainer):
        monkeypatch.setattr("teaser_torch.model.slaves.bag_learner._MAX_EPOCHS", n_epochs)
        return small(slave).fit(*waves[:2], trainer=trainer, resume=resume)

    return run


@pytest.mark.parametrize("slave", [WORDS, DROPOUT], ids=["one pass", "network"])
def test_the_curve_is_logged_and_changes_nothing(fit, slave, tmp_path):
    logged = fit(slave, logger=CSVLogger(tmp_path, name="", version=""))
    curve = pd.read_csv(tmp_path / "metrics.csv").dropna(subset="val/loss")
    assert 5 <= len(curve) <= 10
    assert curve["val/accuracy"].between(0, 1).all()
    assert torch.equal(logged._model.record.logits, fit(slave)._model.record.logits)
    settings = OmegaConf.load(tmp_path / "hparams.yaml")
    assert (settings.version, settings.solver) == (__version__, "minibatch")
    assert settings.model.slave.name == slave.name() and len(settings.data_hash) == 32


def test_its_last_point_is_that_of_the_finished_slaves(fit, tmp_path):
    record = fit(Gru(n_units=8, max_epochs=1), logger=CSVLogger(tmp_path, "", ""))._model.record
    last = pd.read_csv(tmp_path / "metrics.csv").dropna(subset="val/loss").iloc[-1]
    logits, labels = record.logits.flatten(0, 1), record.labels.repeat(len(record.logits))
    assert last["val/loss"] == pytest.approx(
        nn.functional.cross_entropy(logits, labels).item(), abs=1e-4
    )
    assert last["val/accuracy"] == pytest.approx(
        (logits.argmax(1) == labels).float().mean().item(), abs=1e-4
    )


@pytest.mark.parametrize(
    ("slave", "n_epochs", "n_steps"), [(WORDS, 1, 3), (WORDS, 10, 21), (Gru(n_units=8), 1, 21)]
)
def test_early_stopping_gives_a_finished_model(fit, waves, tmp_path, slave, n_epochs, n_steps):
    steps = []
    count = LambdaCallback(on_train_batch_end=lambda *_: steps.append(1))
    saver = ModelCheckpoint(tmp_path, "last", save_on_train_epoch_end=True)
    stopper = EarlyStopping("val/loss", min_delta=99, patience=2)  # at the third point
    stopped = fit(slave, n_epochs, callbacks=[stopper, count, saver])
    assert len(steps) == n_steps
    assert stopped.decide(waves[2]).decided.all()
    again = fit(slave, n_epochs, tmp_path / "last.ckpt", callbacks=[count])
    assert len(steps) == n_steps
    assert torch.equal(again._model.record.logits, stopped._model.record.logits)


def test_a_fit_without_a_curve_refuses_to_stop_on_it(fit):
    with pytest.raises(ValueError, match="logs no val/loss"):
        fit(DilatedWeasel(8), callbacks=EarlyStopping("val/loss"))
    assert fit(DilatedWeasel(8), callbacks=EarlyStopping("val/loss", strict=False))
