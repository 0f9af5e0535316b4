"""A course that is extended while held-out series gain."""

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import ModelCheckpoint

from teaser_torch import DilatedWeasel
from teaser_torch.io.datasets.generated import generate_series
from teaser_torch.model.slaves.bag_learner import BagLearner
from teaser_torch.training.course import Course

pytestmark = [
    pytest.mark.filterwarnings("ignore::teaser_torch.TeaserWarning"),
    pytest.mark.filterwarnings("ignore:Be aware that when using `ckpt_path`"),
    pytest.mark.filterwarnings("ignore:You're resuming from a checkpoint"),
]
X, Y = generate_series(5_000, 32, 12, 0.05, seed=0)
HARD, TEST = (X[:3_000], Y[:3_000]), (X[3_000:], Y[3_000:])


class Rates(pl.Callback):
    def __init__(self):
        self.seen = []

    def on_train_batch_start(self, trainer, module, batch, index):
        self.seen.append(trainer.optimizers[0].param_groups[0]["lr"])


@pytest.fixture(autouse=True)
def one_pass(monkeypatch):
    monkeypatch.setattr(BagLearner, "series_to_see", 3_000)


def fit(small, data, *callbacks, resume=None, **settings):
    classifier, rates = (
        small(DilatedWeasel(16, solver="minibatch", n_waves=32, **settings), n_snapshots=3),
        Rates(),
    )
    classifier.fit(*data, trainer={"callbacks": [rates, *callbacks]}, resume=resume)
    return classifier, rates.seen


def test_it_is_extended_where_that_pays_unless_the_epochs_are_given(small):
    (longer, rates), (given, planned) = fit(small, HARD), fit(small, HARD, max_epochs=1)
    assert len(rates) == 2 * len(planned) == 40
    assert rates[:11] == planned[:11]
    assert rates[10:] == pytest.approx(np.linspace(0.04, 0, 31)[:-1])
    assert longer.score(*TEST) > given.score(*TEST) + 0.005


def test_it_is_not_where_all_is_learned_soon(small):
    assert len(fit(small, generate_series(3_000, 32, 2, 0.1, seed=0))[1]) == 20


@pytest.mark.parametrize(("n_planned", "n_epochs"), [(1, 2), (2, 3), (4, 7), (30, 52)])
def test_the_rate_falls_in_two_straight_lines(n_planned, n_epochs):
    course = Course(n_planned, n_planned, early_accuracy=0.5)
    course.extend_if_gaining(0.51)
    assert course.n_epochs == n_planned
    course.extend_if_gaining(0.53)
    assert course.n_epochs == n_epochs
    steps = range(10 * n_epochs)
    expected = np.interp(steps, [0, 5 * n_planned, 10 * n_epochs], [1, 0.5, 0])
    assert [course.share_of_rate(10, 0, step) for step in steps] == pytest.approx(expected)


@pytest.mark.parametrize("step", [5, 10, 15, 30])
def test_a_resumed_fit_comes_to_the_same_end(small, tmp_path, step):
    saver = ModelCheckpoint(tmp_path, "{step}", save_top_k=-1, every_n_train_steps=5)
    unbroken, rates = fit(small, HARD, saver)
    resumed, rest = fit(small, HARD, resume=tmp_path / f"step={step}.ckpt")
    assert rest == rates[step:]
    states = (classifier._model.state_dict() for classifier in (resumed, unbroken))
    torch.testing.assert_close(*states, rtol=0, atol=0)
