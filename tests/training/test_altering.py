"""Series that get another start, pace or gain in training, where that does no harm."""

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import ModelCheckpoint

from teaser_torch import DilatedWeasel
from teaser_torch.training.altering import Alterations

pytestmark = [
    pytest.mark.filterwarnings("ignore::teaser_torch.TeaserWarning"),
    pytest.mark.filterwarnings("ignore:Be aware that when using `ckpt_path`"),
]
SLAVE = DilatedWeasel(16, n_waves=32, max_epochs=2)
Y, TIME = np.arange(3_000) % 4, np.arange(32)


class Outcome(pl.Callback):
    def on_fit_end(self, trainer, module):
        self.suited, self.is_altered = module.alterations, module.course.is_altered


def waves(period, phase):
    noise = np.random.default_rng(0).normal(0, 0.3, (len(Y), 32))
    return noise + np.sin(2 * np.pi * (TIME / period[:, None] + phase[:, None]))


ANYWHERE = waves(2.0 ** (1.5 + Y), np.random.default_rng(1).random(len(Y)))


def test_what_suits_a_set():
    noise, time = torch.randn(200, 2, 50, dtype=torch.float64), torch.arange(50)
    even, uneven = torch.full((200,), 50), torch.randint(10, 51, (200,))
    noise[:, 1] = 0
    assert Alterations.suited_to(noise, even) == Alterations(turns=True, stretches=False)
    assert Alterations.suited_to(noise * time, uneven) == Alterations(turns=False, stretches=True)
    assert not Alterations.suited_to(noise + (time / 5).sin(), even)


def test_a_turned_series_keeps_its_points_in_their_order():
    values, lengths = torch.arange(9.0).double().expand(200, 1, 9), torch.randint(2, 10, (200,))
    new, same = Alterations(True, False)(values, lengths)
    assert torch.equal(same, lengths)
    for points, length in zip(new[:, 0].numpy(), lengths.tolist(), strict=True):
        rolled = np.roll(np.arange(length), -int(points[0]))
        assert np.corrcoef(points[:length], rolled)[0, 1] == pytest.approx(1)
    assert 25 < (new == values)[..., :2].all(-1).sum() < 75


def test_a_stretched_series_is_the_same_line_at_another_pace():
    time = torch.arange(100.0).double()
    values = torch.stack([time, time.clamp_max(30)]).expand(200, 2, 100)
    new, lengths = Alterations(False, True)(values, torch.full((200,), 60))
    assert 42 <= lengths.min() < 46 and 80 < lengths.max() <= 85
    assert new[:, 0, :40].diff(n=2).abs().max() < 1e-9
    assert (new[:, 1].argmax(1) / lengths).numpy() == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("is_the_phase", [False, True])
def test_series_are_left_alone_if_their_start_is_their_class(small, is_the_phase):
    """Over all classes, neither set shows any trace of the time."""
    y, outcome = np.arange(len(Y)) % 8 if is_the_phase else Y, Outcome()
    X = waves(np.full(len(y), 8), y / 8) if is_the_phase else ANYWHERE
    classifier = small(SLAVE).fit(X, y, trainer={"callbacks": [outcome]})
    assert outcome.suited.turns
    assert outcome.is_altered != is_the_phase
    assert classifier.evaluate(X, y).accuracy > 0.8


def test_a_resumed_fit_alters_alike_and_no_global_generator_is_used(small, tmp_path):
    saver = ModelCheckpoint(tmp_path, "{epoch}", save_top_k=-1, save_on_train_epoch_end=True)
    generator = torch.get_rng_state()
    unbroken = small(SLAVE).fit(ANYWHERE, Y, trainer={"callbacks": [saver]})
    assert torch.equal(torch.get_rng_state(), generator)
    resumed = small(SLAVE).fit(ANYWHERE, Y, resume=tmp_path / "epoch=0.ckpt")
    states = (classifier._model.slaves.state_dict() for classifier in (resumed, unbroken))
    torch.testing.assert_close(*states, rtol=0, atol=0)
