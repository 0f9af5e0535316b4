import warnings

import numpy as np
import pytest
from sklearn.metrics import precision_score, recall_score

from teaser_torch import DilatedWeasel, NeglectedClassWarning, Svm, TeaserClassifier, TeaserWarning
from teaser_torch.api import level_check
from teaser_torch.io.datasets.generated import generate_faults

LIGHT = DilatedWeasel(24, n_waves=32)


@pytest.fixture(scope="module")
def faults():
    """Cut after the last onset has shown, to keep the fits quick."""
    (X, y), (X_test, y_test) = generate_faults(400, 0.05, 0), generate_faults(200, 0.5, 1)
    return X[:, :140], y, X_test[:, :140], y_test


@pytest.fixture(scope="module")
def careless(faults):
    with pytest.warns(NeglectedClassWarning, match=r"class 'fault' \(it finds 0%.*min_recall") as w:
        classifier = TeaserClassifier(14, slave=LIGHT, device="cpu").fit(*faults[:2])
    assert [warning.filename for warning in w] == [__file__]
    return classifier


@pytest.mark.parametrize("floor", [0.95, {"fault": 0.95}], ids=str)
@pytest.mark.filterwarnings("error")
def test_a_floor_rules_a_fault_in_early_and_out_late(careless, faults, floor, tmp_path):
    careless.retune(min_recall=floor).save(tmp_path / "m")
    careful = TeaserClassifier.load(tmp_path / "m", "cpu")
    report = careful.report(*faults[2:])
    assert careful.min_recall == floor
    assert careless.report(*faults[2:]).recall["fault"] < 0.1
    assert report.recall.min() >= 0.9
    assert report.earliness["fault"] < report.earliness["ok"] - 0.1 < 0.8


@pytest.mark.filterwarnings("error")
def test_a_floor_in_mini_batches(monkeypatch):
    """The floor is set on 20 held-out faults, and checked on 1,000 so as to add little noise."""
    monkeypatch.setattr("teaser_torch.model.slaves.bag_learner.BagLearner.series_to_see", 3_000)
    (X, y), (X_test, y_test) = generate_faults(1_200, 0.05, 2), generate_faults(2_000, 0.5, 1)
    slave = DilatedWeasel(24, n_waves=32, solver="minibatch")
    classifier = TeaserClassifier(14, slave=slave, min_recall=0.95).fit(X[:, :140], y)
    assert classifier.report(X_test[:, :140], y_test).recall.min() >= 0.9
    assert classifier._model.record.labels.bincount()[0] >= 20  # a third, where 15% would be 9
    assert classifier._model.prior.tolist() == pytest.approx([0.05, 0.95])


@pytest.mark.parametrize("weight", ["balanced", {"fault": 19}], ids=str)
def test_weights_bring_the_class_back_and_weigh_the_score(careless, faults, weight):
    X, y, X_test, y_test = faults
    weighted = TeaserClassifier(14, slave=LIGHT, class_weight=weight).fit(X, y)
    report = weighted.report(X_test[:150], y_test[:150])
    assert report.recall["fault"] > 0.2
    shares = np.array([1, 1] if weight == "balanced" else report.n * [19, 1])
    accuracy, earliness = np.average(report[["recall", "earliness"]], 0, shares)
    expected = 2 / (1 / accuracy + 1 / (1 - earliness))
    assert weighted.score(X_test[:150], y_test[:150]) == pytest.approx(expected)
    assert weighted.retune(delay_cost=0.1).class_weight == weight
    assert careless.retune(class_weight=weight).report(X_test, y_test).recall["fault"] > 0.2


def test_the_report_matches_scikit_learn_and_lists_unseen_labels(fitted, waves):
    X, y = waves[2], np.where(np.arange(60) < 5, 9, waves[3])
    report, decisions = fitted().report(X, y), fitted().decide(X)
    assert report.index.tolist() == [0, 1, 2, 9]
    assert report.n.tolist() == np.unique(y, return_counts=True)[1].tolist()
    for name, oracle in (("recall", recall_score), ("precision", precision_score)):
        expected = oracle(y, decisions.labels, average=None, zero_division=np.nan)
        np.testing.assert_allclose(report[name], expected)
    assert report.earliness[1] == pytest.approx(decisions.n_seen[y == 1].mean() / 48)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"min_recall": {"falut": 0.9}}, "names the class 'falut', but the classes are 0, 1, 2"),
        ({"class_weight": {7: 2}}, "class_weight names the class 7"),
        ({"class_weight": {0: -1}}, "class_weight for class 0 must be a number above 0"),
        ({"class_weight": "even"}, "must be 'balanced', or a dict"),
        ({"min_recall": 95}, "min_recall must be a number above 0 and at most 1"),
        ({"min_recall": 0.9, "min_accuracy": 0.9}, "only one of"),
    ],
)
def test_bad_goals_are_named(small, waves, params, message):
    with pytest.raises(ValueError, match=message):
        small(**params).fit(*waves[:2])


def test_a_recall_out_of_reach_names_the_class(small, waves):
    with pytest.warns(TeaserWarning, match=r"out of reach.*has 0\.\d+ in place of 0.95"):
        hopeless = small(min_recall=0.95).fit(waves[0], np.arange(60) % 2)
    with pytest.raises(ValueError, match="min_recall is out of reach"):
        hopeless.retune(min_recall=0.95)


@pytest.mark.parametrize("solver", ["exact", "minibatch"])
def test_one_series_of_each_class_gives_a_fixed_rule(small, solver, tmp_path):
    rng, time = np.random.default_rng(0), np.arange(48)
    shapes = np.sin(np.outer([0.3, 0.8, 1.4, 2.2], time))
    with pytest.warns(TeaserWarning, match="too few series.*after 24 points"):
        small(DilatedWeasel(16, solver=solver)).fit(shapes, list("abcd")).save(tmp_path / "m")
    classifier = TeaserClassifier.load(tmp_path / "m")
    decisions = classifier.decide(shapes + rng.normal(0, 0.05, shapes.shape))
    assert (decisions.labels.tolist(), set(decisions.n_seen)) == (list("abcd"), {24})
    assert np.isnan(classifier.training_metrics_.accuracy)
    with pytest.warns(TeaserWarning, match="after 8 points"):
        assert classifier.retune(max_earliness=0.2).training_metrics_.earliness < 0.2


def test_a_class_that_cannot_be_checked_is_named(small, waves):
    y = np.where(np.arange(60) == 0, 7, waves[1])
    with pytest.warns(TeaserWarning, match="hold out no series of class 7"):
        assert 7 in small().fit(waves[0], y).classes_


def test_the_estimate_does_not_flatter_a_master_that_learns_by_heart(small):
    X = np.random.default_rng(0).normal(size=(80, 24))
    with warnings.catch_warnings(action="ignore"):
        slave = DilatedWeasel(24, n_waves=0, borrow=False)  # a blend would leave no noise to learn
        classifier = small(slave, Svm(c=1e4, gamma=1e5)).fit(X, np.arange(80) % 2)
    model = classifier._model
    assert model.outcome(model.evidence).accuracy > 0.68
    assert classifier.training_metrics_.accuracy < 0.6  # the labels are noise


@pytest.mark.parametrize(("offset", "scale"), [(4, 1), (0, 3)])
def test_level_or_scale_that_carries_the_class_is_pointed_out(small, offset, scale):
    y = np.arange(80) % 2
    X = np.random.default_rng(0).normal(offset * y, np.where(y, scale, 1), (48, 80)).T
    with pytest.warns(TeaserWarning, match='normalize="none"'):
        small().fit(X, y)
    with warnings.catch_warnings(action="error"):
        small(normalize="none").fit(X, y)


@pytest.mark.filterwarnings("error:Level or scale")
def test_but_not_if_it_leaks_from_later_points_or_says_nothing(small, waves):
    y = np.arange(80) % 2
    X = np.random.default_rng(0).normal(size=(80, 48))
    X[:, 36:] += 20 * y[:, None]
    standard = (X - X.mean(1, keepdims=True)) / X.std(1, keepdims=True)
    assert standard[y == 1, :8].std(1).max() < standard[y == 0, :8].std(1).min()
    small().fit(standard, y)
    small().fit(waves[0] + np.arange(60)[:, None], waves[1])


@pytest.mark.filterwarnings("error:Level or scale")
def test_nor_if_its_lead_is_only_that_the_slaves_fall_below_chance(monkeypatch, small):
    monkeypatch.setattr(level_check, "recall_by_level", lambda *_: 0.6)
    for seed in range(4):
        small().fit(np.random.default_rng(seed).normal(size=(80, 48)), np.arange(80) % 2)


@pytest.mark.filterwarnings("error")
def test_nor_if_the_shape_already_tells_every_class(small):
    """With 13 series in a class, a perfect recall rounds to just above 1."""
    y, rng = np.arange(26) % 2, np.random.default_rng(0)
    X = np.sin(np.outer(0.3 + 2 * y, range(48))) + 9 * y[:, None] + rng.normal(0, 0.01, (26, 48))
    assert small().fit(X, y).training_metrics_.accuracy == 1
