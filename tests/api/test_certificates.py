import pickle

import numpy as np
import pytest
import torch
from scipy.stats import binomtest

from teaser_torch import Certificate, DilatedWeasel, TeaserClassifier, TeaserWarning
from teaser_torch.api import certificates
from teaser_torch.api.batch import all_probabilities
from teaser_torch.data.arrays import as_series
from teaser_torch.io.datasets.generated import generate_series
from teaser_torch.model.goals.guarantee import allowed_rate

PROMISES = [{"min_accuracy": 0.8}, {"min_recall": 0.7}, {"max_extra_error": 0.15}]


@pytest.fixture(scope="module")
def trained(small):
    return small(DilatedWeasel(16, n_waves=0)).fit(*generate_series(150, 48, 3, 0.5, seed=0))


@pytest.fixture(scope="module")
def population():
    return generate_series(3_000, 48, 3, 0.5, seed=1)


@pytest.mark.parametrize("promise", PROMISES, ids=str)
def test_a_certificate_fails_no_more_often_than_its_confidence_allows(
    trained, population, promise, monkeypatch
):
    (X, y), rng, wanted = (
        population,
        np.random.default_rng(0),
        Certificate(**promise, confidence=0.8),
    )
    model = trained.certify(X[:300], y[:300], **promise)._model
    series = as_series(X)
    everyone = certificates._evidence(model, series, y)
    monkeypatch.setattr(
        certificates, "all_probabilities", lambda _, some: everyone.probabilities[:, some.rows]
    )
    scores = model.score(everyone.probabilities, everyone.previous).numpy()
    right = everyone.correct.numpy()

    broken, times = [], []
    for _ in range(60):
        some = rng.integers(len(y), size=200)
        certificates.certify(model, trained.classes_, series.subset(some), y[some], wanted)
        accepted = scores >= model.stopping.threshold.item()
        accepted[-1] = True
        hit = right[accepted.argmax(0), np.arange(len(y))]
        margins = {
            "min_accuracy": hit.mean() - 0.8,
            "min_recall": min(hit[y == label].mean() for label in range(3)) - 0.7,
            "max_extra_error": 0.15 - (right[-1] & ~hit).mean(),
        }
        broken.append(margins[next(iter(promise))] < 0)
        times.append(accepted.argmax(0).mean())
    assert np.mean(broken) <= 0.2
    assert np.mean(times) < 3  # and not by waiting for snapshot 5


@pytest.mark.parametrize(("n", "bound"), [(10, 0.1), (29, 0.1), (200, 0.05), (1_000, 0.3)])
def test_the_test_is_the_exact_binomial_one(n, bound):
    passing = [k for k in range(n // 2) if binomtest(k, n, bound, "less").pvalue <= 0.05]
    assert round(allowed_rate(n, bound, 0.95) * n) == max(passing, default=-1)


def test_the_survey_gives_the_probabilities_of_decisions(trained, population):
    X = [series[: 10 + i] for i, series in enumerate(population[0][:39])]
    decisions = trained.decide(X)
    at = np.searchsorted(trained.snapshots_, decisions.n_seen)
    surveyed = all_probabilities(trained._model, as_series(X))[at, torch.arange(39)]
    assert surveyed.numpy() == pytest.approx(decisions.probabilities, abs=1e-4)


def test_it_is_saved_and_dropped_by_retune(trained, population, tmp_path, assert_same):
    X, y = population[0][:400], population[1][:400]
    safe = trained.certify(X, y, min_recall={1: 0.85}, confidence=0.9)
    safe.save(tmp_path / "m")
    for other in (TeaserClassifier.load(tmp_path / "m"), pickle.loads(pickle.dumps(safe))):
        assert other.certificate_ == Certificate(None, {1: 0.85}, None, 0.9, 400)
        assert_same(other.decide(X), safe.decide(X))
    assert safe.report(X, y).recall[1] > 0.85
    assert safe.training_metrics_.accuracy == pytest.approx(safe.evaluate(X, y).accuracy)
    assert safe.retune().certificate_ is trained.certificate_ is None


@pytest.mark.parametrize(
    ("promise", "message"),
    [
        ({"max_extra_error": 0.01}, "from 40 distinct series: at least 299 are needed"),
        ({"min_recall": 0.9}, "series of class 0: .*29 .*(are needed|if none)"),
        ({}, "exactly one of"),
        ({"min_accuracy": 0.9, "max_extra_error": 0.1}, "exactly one of"),
        ({"min_accuracy": 1}, "prove perfection"),
        ({"min_accuracy": 0.9, "confidence": 95}, "confidence must be"),
    ],
)
def test_refusals(trained, population, promise, message):
    X, y = (np.concatenate([part[:40]] * 10) for part in population)  # copies prove nothing
    with pytest.raises(ValueError, match=message):
        trained.certify(X, y, **promise)


def test_a_promise_that_the_last_snapshot_breaks_is_refused(trained, population):
    with pytest.raises(ValueError, match=r"even at the last snapshot \d+\.\d% of them are wrong"):
        trained.certify(population[0][:300], np.arange(300) % 3, min_accuracy=0.9)


def test_training_series_prove_nothing(trained, population):
    X, y = generate_series(150, 48, 3, 0.5, seed=0)
    with pytest.raises(ValueError, match="it saw all of these"):
        trained.certify(X, y, min_accuracy=0.6)
    with pytest.warns(TeaserWarning, match="150 of the 250 series were in training"):
        mixed = np.r_[X, population[0][:100]], np.r_[y, population[1][:100]]
        assert trained.certify(*mixed, min_accuracy=0.6).certificate_.n_series == 100
