import io
import pickle
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.stats import binomtest

from teaser_torch import Certificate, DilatedWeasel, TeaserClassifier, TeaserWarning
from teaser_torch.api import certificates
from teaser_torch.api.batch import all_probabilities
from teaser_torch.data.arrays import as_series
from teaser_torch.io.datasets.generated import generate_series
from teaser_torch.model.goals.guarantee import GroupTest, allowed_rate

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


def through_csv(X, digits):
    text = io.StringIO()
    np.savetxt(text, X, digits, ",")
    return np.loadtxt(io.StringIO(text.getvalue()), delimiter=",")


@pytest.mark.parametrize("normalize", ["prefix", "none"])
def test_nor_do_they_after_rounding(small, normalize, tmp_path):
    X, y = np.random.default_rng(0).normal(size=(100, 48)), np.arange(100) % 2
    small(normalize=normalize).fit(X, y).save(tmp_path / "m")
    loaded = TeaserClassifier.load(tmp_path / "m")
    for rounded in (X.astype("float32"), through_csv(X, "%g"), through_csv(X, "%.2f")):
        with pytest.raises(ValueError, match="it saw all of these"):
            loaded.certify(rounded, y, min_accuracy=0.9)


def test_a_model_without_sketches_refuses_its_exact_training_series(trained, population, tmp_path):
    trained.save(tmp_path / "m")
    content = torch.load(tmp_path / "m")
    state = content["model"]["state"]
    content["model"]["state"] = {k: v for k, v in state.items() if not k.startswith("seen.")}
    torch.save(content, tmp_path / "m")
    older = TeaserClassifier.load(tmp_path / "m")
    with pytest.raises(ValueError, match="it saw all of these"):
        older.certify(*generate_series(150, 48, 3, 0.5, seed=0), min_accuracy=0.6)
    new = population[0][:200], population[1][:200]
    assert older.certify(*new, min_accuracy=0.6).certificate_.n_series == 200


def test_a_released_certificate_has_no_groups():
    saved = Path(__file__).parents[1] / "storage/saved/format_2_certified.pt"
    assert TeaserClassifier.load(saved).certificate_.n_groups is None


@pytest.fixture(scope="module")
def right_and_wrong(trained, population):
    """300 series, their true labels, and labels that make the last snapshot wrong about 17%."""
    X = population[0][:300].astype(float)
    final = all_probabilities(trained._model, as_series(X))[-1].argmax(1).numpy()
    return X, final, (final + (np.arange(300) >= 249)) % 3


@pytest.mark.parametrize("change", [lambda X: X, lambda X: X.round(3)], ids=["exact", "rounded"])
def test_repeating_easy_series_proves_nothing(trained, right_and_wrong, change):
    X, _, y = right_and_wrong
    easy = np.arange(1_200) % 30
    with pytest.raises(ValueError, match=r"from 300 distinct series: .* 17\.0% of them are wrong"):
        trained.certify(np.r_[X, change(X[easy])], np.r_[y, y[easy]], min_accuracy=0.9)


def test_copies_of_every_series_change_nothing(trained, population, assert_same):
    X, y = population[0][:200], population[1][:200]
    once, thrice = (
        trained.certify(np.tile(X, (n, 1)), np.tile(y, n), min_accuracy=0.8) for n in (1, 3)
    )
    assert once.certificate_ == thrice.certificate_
    assert_same(once.decide(X), thrice.decide(X))


def test_a_common_series_that_fails_is_not_hidden_as_one_copy(trained, right_and_wrong):
    X, _, y = right_and_wrong
    rows = np.r_[:249, [299] * 100]
    with pytest.raises(ValueError, match=r"349 series \(copies and training series included\)"):
        trained.certify(X[rows], y[rows], min_accuracy=0.9)


GROUP_RATES = {  # each with a mean of 0.1
    "all or nothing": lambda rng, size: rng.random(size) < 0.1,
    "a few bad groups": lambda rng, size: 0.5 * (rng.random(size) < 0.2),
    "skewed": lambda rng, size: rng.beta(0.2, 1.8, size),
    "alike": lambda rng, size: np.full(size, 0.1),
}


@pytest.mark.parametrize("n_groups", [20, 100])
@pytest.mark.parametrize("rates", GROUP_RATES.values(), ids=GROUP_RATES)
def test_groups_at_the_bound_pass_no_more_often_than_the_confidence_allows(rates, n_groups):
    rng, groups = np.random.default_rng(0), np.arange(10 * n_groups) % n_groups
    chance, luck = rates(rng, (1_000, n_groups))[:, groups], rng.random((1_000, len(groups)))
    failed = torch.tensor(luck < chance)
    assert GroupTest(torch.tensor(groups), 0.1, 0.8).passes(failed).double().mean() <= 0.2
    assert GroupTest(torch.tensor(groups), 0.5, 0.8).passes(failed).double().mean() > 0.9


@pytest.mark.parametrize(("bound", "fewest"), [(0.2, 16), (0.1, 33), (0.05, 68), (0.01, 343)])
def test_the_groups_said_to_be_needed_are_just_enough(bound, fewest):
    for n_groups in (0, 1, fewest - 1, fewest):
        test = GroupTest(torch.arange(n_groups).repeat(2), bound, 0.95)
        faultless = torch.zeros(2 * n_groups, dtype=torch.bool)
        assert test.needed(faultless) == fewest
        assert test.passes(faultless[None]).item() == (n_groups == fewest)


def test_many_series_of_few_groups_prove_nothing(trained, right_and_wrong):
    X, y, _ = right_and_wrong
    assert trained.certify(X, y, min_accuracy=0.95).certificate_.n_groups is None
    with pytest.raises(ValueError, match=r"from 3 groups: .* at least 68 are needed"):
        trained.certify(X, y, groups=np.arange(300) % 3, min_accuracy=0.95)
    with pytest.raises(ValueError, match="from 1 group of class 0"):
        trained.certify(X, y, groups=y, min_recall=0.9)
    with pytest.raises(ValueError, match="each of the 300 series"):
        trained.certify(X, y, groups=[1, 2], min_accuracy=0.9)


def test_enough_groups_certify_a_rule_no_bolder_than_their_series_would(trained, population):
    X, y = population[0][:600], population[1][:600]
    plain, alone, grouped = (
        trained.certify(X, y, groups=groups, min_accuracy=0.8)
        for groups in (None, np.arange(600), [f"m{i % 60}" for i in range(600)])
    )
    assert alone._model.stopping.threshold == plain._model.stopping.threshold
    assert plain._model.stopping.threshold < grouped._model.stopping.threshold < np.inf
    assert pickle.loads(pickle.dumps(grouped)).certificate_.n_groups == 60


def test_one_large_group_that_fails_is_not_hidden_by_small_ones(trained, right_and_wrong):
    X, _, y = right_and_wrong
    with pytest.raises(ValueError, match=r"17\.0% of them are wrong"):
        trained.certify(X, y, groups=np.arange(300).clip(max=249), min_accuracy=0.9)


def test_the_groups_of_training_are_remembered(small, waves, population):
    fitted = small().fit(*waves[:2], groups=np.arange(60) % 12)
    X, y = population[0][:200], population[1][:200]
    with pytest.warns(TeaserWarning, match="fit was given groups and certify was not"):
        fitted.certify(X, y, min_accuracy=0.5)
    with pytest.warns(TeaserWarning, match="2 of the 50 groups, such as 10.0, have the name"):
        fitted.certify(X, y, groups=10.0 + np.arange(200) % 50, min_accuracy=0.5)
