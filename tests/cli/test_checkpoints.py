"""A fit goes on from the middle of an epoch, to the model of an unbroken one."""

import os
import signal
import sys
import threading

import pytest
import torch
from pytorch_lightning.callbacks import ModelCheckpoint

from teaser_torch import DilatedWeasel, EventDetector, TeaserClassifier
from teaser_torch.cli.train import main
from teaser_torch.io.datasets.generated_events import generate_recordings
from teaser_torch.training.minibatch import MinibatchModule

DATA = ("data.n_train=100", "data.n_test=9", "data.length=24", "model.n_snapshots=3")
WORDS = ("model/slave=tiny", "model.slave.solver=minibatch")
GRU = ("model/slave=gru", "model.slave.n_units=8", "model.slave.max_epochs=3")


@pytest.fixture
def run(train_command, monkeypatch, tmp_path):
    """Gives the steps taken, as (epoch, batch). `act` interrupts the step `at`."""
    training_step = MinibatchModule.training_step

    def command(*overrides, n_epochs=1, at=None, act=None):
        steps = []

        def step(module, batch, batch_idx):
            steps.append((module.current_epoch, batch_idx))
            if steps[-1] == at:
                act()
            return training_step(module, batch, batch_idx)

        monkeypatch.setattr("teaser_torch.model.slaves.bag_learner._MAX_EPOCHS", n_epochs)
        monkeypatch.setattr(MinibatchModule, "training_step", step)
        monkeypatch.setattr(sys, "argv", train_command(*DATA, *overrides)[1:])
        try:
            main()
        except SystemExit:
            assert at in steps
        return steps

    return command


def state(folder):
    return TeaserClassifier.load(folder / "model.pt")._model.state_dict()


@pytest.mark.parametrize(
    ("overrides", "n_epochs", "at", "last"),
    [
        (WORDS, 1, (0, 4), (0, 4)),
        (WORDS, 3, (1, 9), (1, 9)),
        ((*WORDS, "+trainer.accumulate_grad_batches=3"), 2, (1, 0), (1, 2)),
        (GRU, 1, (1, 3), (1, 3)),
    ],
    ids=["one pass", "last but one", "accumulated", "network"],
)
def test_sigterm_loses_no_step(run, tmp_path, overrides, n_epochs, at, last):
    every = run(*overrides, f"hydra.run.dir={tmp_path}/whole", n_epochs=n_epochs)
    before = run(
        *overrides, n_epochs=n_epochs, at=at, act=lambda: os.kill(os.getpid(), signal.SIGTERM)
    )
    assert before[-1] == last and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    assert before + run(*overrides, n_epochs=n_epochs) == every
    torch.testing.assert_close(state(tmp_path / "run"), state(tmp_path / "whole"), rtol=0, atol=0)


def test_a_crash_loses_only_the_steps_since_the_last_interval(run, monkeypatch):
    def crash():
        raise ValueError("Out of memory.")

    monkeypatch.setattr("teaser_torch.cli.runs.checkpoints._SECONDS", 0)
    monkeypatch.setattr("teaser_torch.cli.runs.checkpoints._COST", 1e12)
    run(*WORDS, at=(0, 6), act=crash)
    assert run(*WORDS)[0] == (0, 6)


def test_a_step_that_hangs_does_not_hold_sigterm_back(run, monkeypatch, tmp_path):
    def hang():
        signal.raise_signal(signal.SIGTERM)
        threading.Event().wait(60)

    monkeypatch.setattr("teaser_torch.cli.runs.checkpoints._PATIENCE", 0.1)
    assert run(*WORDS, at=(0, 2), act=hang)[-1] == (0, 2)
    assert not list(tmp_path.rglob("*.ckpt"))


def test_slurms_warning_reaches_its_handler_after_the_checkpoint(run, tmp_path):
    found = []
    before = signal.signal(signal.SIGUSR2, lambda *_: found.extend(tmp_path.rglob("*.ckpt")))
    try:
        steps = run(*WORDS, at=(0, 2), act=lambda: signal.raise_signal(signal.SIGUSR2))
    finally:
        signal.signal(signal.SIGUSR2, before)
    assert len(found) == 1 and steps[-1] == (0, 10)


@pytest.mark.filterwarnings("ignore")
def test_a_detector_goes_on_from_a_users_checkpoint_within_an_epoch(tmp_path):
    recordings = generate_recordings(3, 1_500, 2, 1, event_length=24, seed=0)
    detector = EventDetector(500, stride=4, n_snapshots=3, slave=DilatedWeasel(8, 3, n_waves=8))
    saver = ModelCheckpoint(tmp_path, "{step}", every_n_train_steps=50, save_top_k=-1)
    whole = detector.fit(*recordings, trainer={"callbacks": saver})._model.state_dict()
    resumed = detector.fit(*recordings, resume=tmp_path / "step=50.ckpt")._model.state_dict()
    torch.testing.assert_close(resumed, whole, rtol=0, atol=0)
