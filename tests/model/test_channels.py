"""Many channels, of which few tell the classes apart."""

import numpy as np
import pytest
import torch

from teaser_torch import DilatedWeasel
from teaser_torch.io.datasets.generated import generate_series
from teaser_torch.model.channels import favouring, telling_channels
from teaser_torch.model.draws import Draws
from teaser_torch.model.layout import Layout

pytestmark = pytest.mark.filterwarnings("ignore::teaser_torch.TeaserWarning")
SLAVE = DilatedWeasel(32, n_waves=128)


def in_noise(n_series, channels, seed=0, noise=0.4):
    wave, labels = generate_series(n_series, 32, 3, 0.0, seed)
    series = np.random.default_rng(seed).normal(0, noise, (n_series, 24, 32))
    series[:, channels] += wave[:, None]
    return series, labels


def found(series, labels):
    layout, lengths = Layout((8, 16, 32), 24, 3, "prefix", 1.0), torch.full((len(series),), 32)
    draws = Draws(0, torch.device("cpu"))
    return telling_channels(torch.tensor(series), lengths, torch.tensor(labels), layout, draws)


@pytest.mark.parametrize("seed", range(5))
def test_the_few_are_found_and_none_by_chance_or_where_most_tell(seed):
    assert found(*in_noise(90, [3, 20], seed)) == [3, 20]
    assert found(*in_noise(90, [], seed)) == []
    assert found(*in_noise(90, list(range(12)), seed)) == []


def test_constant_channels_in_a_sorted_set_tell_nothing():
    series, labels = in_noise(90, [3])
    series[:, 8:] = 5
    order = labels.argsort()
    assert found(series[order], labels[order]) == [3]
    assert found(0 * series, labels) == []


def test_the_telling_channels_share_three_features_in_four():
    turn = torch.arange(48)
    counts = favouring(turn % 24, turn, (0, 1, 2)).bincount()
    assert counts[:3].tolist() == [12, 12, 12]


@pytest.mark.parametrize("solver", ["exact", "minibatch"])
def test_one_channel_in_noise_is_learned_better(small, monkeypatch, solver):
    slave, (X, y) = DilatedWeasel(32, n_waves=128, solver=solver), in_noise(450, [7], noise=0.6)
    monkeypatch.setattr("teaser_torch.model.slaves.bag_learner._MAX_EPOCHS", 4)
    scores = []
    for fewest in (24, 25):
        monkeypatch.setattr("teaser_torch.training.module.FEWEST_CHANNELS", fewest)
        classifier = small(slave, n_snapshots=1).fit(X[:150], y[:150])
        scores.append(classifier.evaluate(X[150:], y[150:]).accuracy)
    assert scores[0] > scores[1] + 0.1


def test_the_masters_learn_from_no_group_that_chose_the_channels(small, monkeypatch):
    (X, y), scouts = in_noise(180, [7]), []

    def spy(values, *rest):
        scouts.extend(values[:, 0, -1].tolist())
        return telling_channels(values, *rest)

    monkeypatch.setattr("teaser_torch.training.module.telling_channels", spy)
    groups = np.arange(180) // 10
    record = small(SLAVE).fit(X, y, groups=groups)._model.record
    scouted = set(groups[np.isclose(X[:, 0, -1:] - X[:, 0, :1], scouts, rtol=0, atol=1e-7).any(1)])
    assert len(scouted) == 6
    assert set(record.groups.tolist()) == set(range(18)) - scouted


def test_favoured_channels_are_stored_and_streamed(small, assert_same, tmp_path):
    X, y = in_noise(240, [7])
    classifier = small(SLAVE).fit(X[:180], y[:180])
    assert classifier._model.slaves.telling_channels == (7,)
    classifier.save(tmp_path / "model.pt")
    stream = classifier.load(tmp_path / "model.pt", "cpu").stream(n_series=60)
    stream.update(X[180:])
    assert_same(stream.finish(), classifier.decide(X[180:]))
