"""Training steps on a GPU: what they ask of it, and that they go on rightly elsewhere."""

import runpy
import sys
from dataclasses import replace

import pytest
import torch
from pytorch_lightning import Callback
from pytorch_lightning.callbacks import ModelCheckpoint
from torch import nn

from benchmarks.costs import count_prediction, count_small_fit, count_step
from teaser_torch import DilatedWeasel, EventDetector, Gru, Hybrid, Network
from teaser_torch.io.datasets.generated import generate_series
from teaser_torch.io.datasets.generated_events import generate_recordings
from teaser_torch.ops.sizes import SIZES
from teaser_torch.training.altering import Alterations
from tests.gpu.watching import NoWaits

pytestmark = [
    pytest.mark.filterwarnings("ignore::teaser_torch.TeaserWarning"),
    pytest.mark.filterwarnings("ignore:Be aware that when using `ckpt_path`"),
]
LEARNER = "teaser_torch.model.slaves.bag_learner"
SMALL = DilatedWeasel(8, 4, solver="minibatch", n_waves=16)
HYBRID = Hybrid(8, 4, n_waves=16, n_units=8)


class Course(Callback):
    """Each step's number of series, and its first learning rate."""

    def __init__(self):
        self.steps = []

    def on_train_batch_start(self, trainer, module, batch, index):
        self.steps.append((batch.total, trainer.optimizers[0].param_groups[0]["lr"]))


class Recurrent(nn.Module):
    def __init__(self):
        super().__init__()
        self.first, self.last = nn.Conv1d(1, 4, 1), nn.Conv1d(4, 3, 1)
        self.rnn = nn.GRU(4, 4, num_layers=2, dropout=0.5, batch_first=True)

    def forward(self, points):
        return self.last(self.rnn(self.first(points).mT)[0].mT)


@pytest.mark.parametrize("precision", ["32-true", "16-mixed", "bf16-mixed"])
@pytest.mark.parametrize(
    "slave",
    [SMALL, HYBRID, Gru(4, max_epochs=1, joint=True), Network(nn.Conv1d(1, 3, 1), max_epochs=1)],
    ids=["words", "hybrid", "gru", "network"],
)
def test_no_step_waits_for_the_host(small, waves, monkeypatch, slave, precision):
    monkeypatch.setattr(f"{LEARNER}._MAX_EPOCHS", 1)
    options = {"callbacks": (watch := NoWaits()), "precision": precision}
    groups = [number % 4 for number in range(60)] if slave is HYBRID else None  # for two members
    small(slave, device="cuda").fit(*waves[:2], groups=groups, trainer=options)
    assert watch.n_watched > 4


def test_nor_does_one_on_altered_series(small, waves, monkeypatch):
    """The review waits, and with four epochs it falls between two of them."""
    monkeypatch.setattr(Alterations, "suited_to", lambda *_: Alterations(True, True))
    monkeypatch.setattr("teaser_torch.training.course._LEAST_KEPT", -1)
    monkeypatch.setattr("teaser_torch.training.minibatch._FEWEST_REVIEWED", 0)
    steps = []
    alter = Alterations.__call__
    monkeypatch.setattr(Alterations, "__call__", lambda *given: steps.append(1) or alter(*given))
    small(replace(SMALL, max_epochs=4), device="cuda").fit(
        *waves[:2], trainer={"callbacks": NoWaits()}
    )
    assert len(steps) > 8


def test_nor_does_a_detectors():
    detector = EventDetector(300, stride=4, slave=DilatedWeasel(8, 4, n_waves=32), device="cuda")
    training = generate_recordings(3, 1_500, 2, 1, event_length=24, seed=0)
    detector.fit(*training, trainer={"callbacks": (watch := NoWaits())})
    assert watch.n_watched > 100


def test_a_wait_would_be_found(small, waves):
    class Reader(Callback):
        def on_before_backward(self, trainer, module, loss):
            loss.item()

    with pytest.raises(RuntimeError, match="synchronizing"):
        small(SMALL, device="cuda").fit(*waves[:2], trainer={"callbacks": [NoWaits(), Reader()]})


def test_the_work_stays_small():
    step, n_series = count_step("cuda")
    assert step.launches <= 260 and not step.syncs and step.bytes / n_series <= 11e6
    assert count_small_fit("cuda")[0].launches <= 8_000
    assert count_prediction("cuda")[0].syncs <= 30


def test_large_batches_learn_as_well_as_a_cpus(small, monkeypatch):
    monkeypatch.setattr(f"{LEARNER}.BagLearner.min_steps", 40)
    X, y = generate_series(32_000, 24, 3, 0.7, seed=0)
    scores, sizes = [], []
    for device in ("cuda", "cpu"):
        options = {"callbacks": (course := Course())}
        classifier = small(SMALL, device=device).fit(X[:28_000], y[:28_000], trainer=options)
        scores.append(classifier.score(X[28_000:], y[28_000:]))
        sizes.append(course.steps[0][0])
    assert sizes[0] > 2.5 * sizes[1]
    assert scores[0] == pytest.approx(scores[1], abs=0.015)


@pytest.mark.parametrize("lists_its_plan", [True, False], ids=["today", "earlier release"])
@pytest.mark.parametrize(("first", "second"), [("cuda", "cpu"), ("cpu", "cuda")])
@pytest.mark.parametrize("solver", ["exact", "minibatch"])
def test_a_checkpoint_keeps_its_steps_on_another_device(
    small, tmp_path, monkeypatch, agreement, solver, first, second, lists_its_plan
):
    monkeypatch.setattr(f"{LEARNER}._MAX_EPOCHS", 2)
    monkeypatch.setattr(f"{LEARNER}.BagLearner.min_steps", 20)
    X, y = generate_series(300 if solver == "exact" else 4_000, 16, 3, 0.5, seed=0)
    slave, path = DilatedWeasel(8, 4, solver=solver, n_waves=16), tmp_path / "epoch=0.ckpt"
    saver = ModelCheckpoint(tmp_path, "{epoch}", save_top_k=-1, save_on_train_epoch_end=True)
    courses = [[Course()] * (solver == "minibatch") for _ in range(2)]
    with monkeypatch.context() as patch:
        if not lists_its_plan:
            patch.setitem(SIZES, "cpu", replace(SIZES["cpu"], training_batch=128))
        whole = small(slave, device=first).fit(X, y, trainer={"callbacks": [saver, *courses[0]]})
    if not lists_its_plan:
        torch.save({key: v for key, v in torch.load(path).items() if key != "course"}, path)
    resumed = small(slave, device=second).fit(X, y, trainer={"callbacks": courses[1]}, resume=path)
    for unbroken, rest in zip(*courses, strict=True):
        assert rest.steps == unbroken.steps[len(unbroken.steps) // 2 :]
    assert agreement(resumed.decide(X), whole.decide(X)) > 0.95


def test_a_frozen_rnn_can_pass_gradients_on(small, waves):
    """cuDNN refuses that in eval mode. The RNN must still drop nothing, and learn nothing."""
    module, seen = Recurrent(), set()
    module.rnn.requires_grad_(False).eval()

    class Modes(Callback):
        def on_train_batch_start(self, trainer, trained, *_):
            seen.add((trained.learner.module.rnn.training, trained.learner.module.rnn.dropout))

    classifier = small(Network(module, max_epochs=2), device="cuda")
    trained = classifier.fit(*waves[:2], trainer={"callbacks": Modes()})._model.slaves.module.cpu()
    assert seen == {(True, 0)}
    assert torch.equal(trained.rnn.weight_hh_l0, module.rnn.weight_hh_l0)
    assert not torch.equal(trained.first.weight, module.first.weight)


def test_the_gpu_benchmark_runs(monkeypatch, capsys):
    monkeypatch.setattr(f"{LEARNER}._MAX_EPOCHS", 1)
    monkeypatch.setattr(sys, "argv", ["gpu", "--scale", "0.01"])
    runpy.run_module("benchmarks.gpu", run_name="__main__")
    assert "The devices agree" in capsys.readouterr().out
