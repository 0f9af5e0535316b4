"""Certificates that hold among the series decided by each snapshot."""

import numpy as np
import pytest
import torch

from teaser_torch import TeaserClassifier
from teaser_torch.api.certificates import _evidence
from teaser_torch.data.arrays import as_series
from teaser_torch.io.datasets.generated import generate_series
from teaser_torch.model.goals.by_time import certify_by_time
from teaser_torch.model.goals.outcome import first_stops

pytestmark = pytest.mark.filterwarnings("ignore::teaser_torch.TeaserWarning")
X, Y = generate_series(12_000, 40, 3, 0.7, seed=1)


@pytest.fixture(scope="module")
def trained(small):
    """On cleaner series, so that its record flatters the rules and only the test can stop them."""
    return small().fit(*generate_series(400, 40, 3, 0.5, seed=0))


def worst_by_time(model, evidence):
    scores = model.score(evidence.probabilities, evidence.previous)
    decides = first_stops(model.stopping.stops(scores, evidence), evidence)
    failed = decides * (~evidence.correct & evidence.correct[-1])
    return float((failed.sum(1).cumsum(0) / decides.sum(1).cumsum(0).clamp_min(1)).max())


def test_the_promise_is_broken_no_more_often_than_the_confidence_allows(trained):
    safe = trained.certify(X[:3_000], Y[:3_000], max_extra_error=0.1, confidence=0.5)._model
    everyone, rng, worst = _evidence(safe, as_series(X), Y), np.random.default_rng(0), []
    assert worst_by_time(safe, everyone) > 0.1
    for _ in range(100):
        model, some = safe.twin(), everyone.subset(torch.tensor(rng.integers(len(X), size=600)))
        certify_by_time(model, some, torch.ones(600, dtype=torch.bool), 0.1, 0.8)
        worst.append(worst_by_time(model, everyone))
    assert np.mean(np.array(worst) > 0.1) <= 0.2
    assert np.median(worst) > 0.06  # it does not merely wait


def test_every_way_to_decide_keeps_the_rule(trained, tmp_path, assert_same):
    safe = trained.certify(X[:1_000], Y[:1_000], min_accuracy=0.8, by_time=True)
    decisions = safe.decide(X[1_000:4_000])
    for n_seen in set(decisions.n_seen):
        assert (decisions.labels == Y[1_000:4_000])[decisions.n_seen <= n_seen].mean() >= 0.8
    assert decisions.n_seen.mean() < 30
    safe.save(tmp_path / "model.pt")
    loaded = TeaserClassifier.load(tmp_path / "model.pt")
    assert loaded.certificate_.promise == "min_accuracy=0.8 by time"
    assert_same(loaded.stream(200).update(X[1_000:1_200]), decisions, slice(200))
    assert_same(loaded.retune().decide(X[:200]), trained.decide(X[:200]))


def test_groups_and_recalls_are_refused(trained):
    with pytest.raises(ValueError, match="takes no groups"):
        trained.certify(X[:99], Y[:99], groups=range(99), min_accuracy=0.5, by_time=True)
    with pytest.raises(ValueError, match="not min_recall"):
        trained.certify(X[:99], Y[:99], min_recall=0.5, by_time=True)
