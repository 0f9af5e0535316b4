"""What training learns with its default settings. These fail if a step size or count is wrecked."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from pytorch_lightning import Callback
from torch.nn.functional import one_hot

from teaser_torch import DilatedWeasel, Svdd
from teaser_torch.io.datasets.generated import generate_series
from teaser_torch.model.goals.evidence import Evidence
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.goals.outcome import harmonic_mean, outcome
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import Layout
from teaser_torch.ops.sizes import SIZES

LAYOUT = Layout((1, 8, 20, 40), 1, 3, "prefix", 1.0)


def one_class_gains(n):
    """First guesses are 70% sure and right. Only a guess of class 0 is followed by the truth."""
    guess = torch.arange(n) % 3
    labels = torch.where(torch.rand(n) < 0.7, guess, (guess + torch.randint(1, 3, (n,))) % 3)
    logits = (1.54 * one_hot(guess) + 0.1 * torch.randn(n, 3)).double().repeat(4, 1, 1)
    logits[1:, guess == 0] = 5.0 * one_hot(labels[guess == 0]).double()
    ends = LAYOUT.ends(labels.device)
    return Evidence(logits.softmax(-1), Targets.plain(labels, 3), torch.full((n,), 40), ends)


def test_the_default_master_learns_for_which_class_to_wait():
    """No one sphere can: it must stop all series at once, or make all of them wait."""
    training, unseen, scores = one_class_gains(600), one_class_gains(3_000), []
    for settings in (Svdd(), Svdd(steps=0)):
        masters = settings.build(LAYOUT)
        masters.tune(training, Goal())
        result = outcome(masters(unseen.probabilities, unseen.previous) >= 0, unseen)
        scores.append(float(harmonic_mean(result.accuracy, result.earliness)))
    assert scores[0] > scores[1] + 0.02


class LastLosses(Callback):
    def __init__(self):
        self.losses, self.sizes = [], []

    def on_train_batch_end(self, trainer, module, outputs, batch, index):
        self.losses.append(float(outputs["loss"]))
        self.sizes.append(batch.total)

    def mean(self, n_series):
        """Over the last so many. In a single pass, they are new when their loss is taken."""
        return np.mean(self.losses[-n_series // self.sizes[-1] :])


@pytest.fixture(scope="module")
def final_loss(small):
    X, y = generate_series(28_000, 24, 3, 0.7, seed=0)

    @cache
    def fit(batch_size, rate_factor):
        learner, last = "teaser_torch.model.slaves.bag_learner", LastLosses()

        class Scaled(Callback):
            def on_train_start(self, trainer, module):
                schedule = trainer.lr_scheduler_configs[0].scheduler
                schedule.base_lrs = [rate * rate_factor for rate in schedule.base_lrs]
                for group in trainer.optimizers[0].param_groups:
                    group["lr"] *= rate_factor

        with pytest.MonkeyPatch.context() as patch:
            patch.setitem(SIZES, "cpu", replace(SIZES["cpu"], training_batch=batch_size))
            patch.setattr(f"{learner}.BagLearner.min_steps", 1)
            small(DilatedWeasel(32, n_waves=64)).fit(X, y, trainer={"callbacks": [last, Scaled()]})
        assert last.sizes[0] > 0.9 * batch_size
        return last.mean(4_000)

    return fit


@pytest.mark.parametrize("batch_size", [128, 1_024])
def test_the_learning_rate_suits_the_batch(final_loss, batch_size):
    """It beats one that is five times as high, and one that is five times as low."""
    losses = [final_loss(batch_size, factor) for factor in (1, 5, 1 / 5)]
    assert losses[0] < min(losses[1:])


def test_a_gpus_batches_learn_nearly_as_much_in_an_eighth_of_the_steps(final_loss):
    assert final_loss(1_024, 1) < 1.04 * final_loss(128, 1)
