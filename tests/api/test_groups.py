import numpy as np
import pytest
import torch

from teaser_torch import DilatedWeasel
from teaser_torch.data.arrays import as_series
from teaser_torch.data.groups import join_groups, without_oversampling
from teaser_torch.data.hashes import fingerprints
from teaser_torch.data.splits import stratified_split
from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.targets import Targets


def test_a_fingerprint_follows_the_points_and_nothing_else():
    rows = [[1, 2, 0], [2, 1, 0], [-1, -2, 0], [1, 2], [1, 2, -0.0], [1, 2, np.nan, np.nan]]
    assert join_groups(fingerprints(as_series(rows)), None).tolist() == [0, 1, 2, 3, 0, 3]
    alone = fingerprints(as_series(np.array([[1, 2, 0]], np.int8)))
    assert (
        alone[0] == fingerprints(as_series(rows))[0] == -9023805185688482498
    )  # model files hold these


def test_a_copy_joins_two_groups():
    series = as_series([[1], [2], [2], [3], [4]])
    assert join_groups(fingerprints(series), ["a", "a", "b", "b", "c"]).tolist() == [0, 0, 0, 0, 1]


@pytest.mark.parametrize("seed", range(20))
def test_no_fold_or_split_parts_a_group(seed):
    rng = np.random.default_rng(seed)
    groups = rng.integers(rng.integers(8, 60), size=120)
    labels = np.unique(groups % 3 if seed % 2 else rng.geometric(0.6, 120), return_inverse=True)[1]
    kept, held_out = stratified_split(labels, 0.25, seed, groups)
    assert not set(groups[kept]) & set(groups[held_out])
    assert set(labels[kept]) == set(labels)
    assert 12 <= len(held_out) <= 60

    shares = torch.ones(labels.max() + 1).double()
    targets = Targets(torch.tensor(labels), torch.tensor(groups), shares, 120)
    folds = targets.folds(Draws(seed, shares.device), 5)
    assert folds.sum(0).tolist() == [1] * 120
    assert len(set(zip(groups, folds.long().argmax(0).tolist(), strict=True))) == len(set(groups))


@pytest.mark.parametrize("slave", ["dilated_weasel", "minibatch", "dtw"])
@pytest.mark.filterwarnings("ignore::teaser_torch.TeaserWarning")
def test_groups_stop_a_model_from_recognising_machines(small, slave, monkeypatch):
    monkeypatch.setattr("teaser_torch.model.slaves.bag_learner.BagLearner.series_to_see", 1_000)
    rng, machine = np.random.default_rng(0), np.arange(240) % 80
    X = rng.normal(size=(80, 24))[machine] + rng.normal(0, 0.02, (240, 24))
    classifier = small(DilatedWeasel(16, solver=slave) if slave == "minibatch" else slave)
    assert classifier.fit(X, machine % 2).training_metrics_.accuracy > 0.85
    assert classifier.fit(X, machine % 2, groups=machine).training_metrics_.accuracy < 0.7


@pytest.mark.parametrize("times", [(2, 2, 2), (1, 1, 7)], ids=["all twice", "one oversampled"])
def test_copies_change_nothing(small, fitted, waves, times, assert_same):
    X, y = (np.repeat(part, np.array(times)[waves[1]], 0) for part in waves[:2])
    assert_same(small().fit(X, y).decide(waves[2]), fitted().decide(waves[2]))


def test_a_series_that_is_common_by_nature_stays_so():
    hashes, labels = np.repeat([1, 2, 3, 4, 5], [50, 1, 1, 1, 30]), np.repeat([0, 1], [53, 30])
    assert len(without_oversampling(hashes, labels)) == 83
    kept = without_oversampling(np.tile(hashes, 2), np.tile(labels, 2))
    assert kept.tolist() == list(range(83))


@pytest.mark.parametrize(
    ("groups", "message"),
    [([1, 2], "each of the 60 series"), ([*range(59), None], "group of series 59 is missing")],
)
def test_bad_groups_are_named(small, waves, groups, message):
    with pytest.raises(ValueError, match=message):
        small().fit(*waves[:2], groups=groups)
