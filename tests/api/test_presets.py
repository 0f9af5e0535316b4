"""The published systems and the further masters, as a user meets them."""

import pickle
from functools import cache

import numpy as np
import pytest
import torch
from hydra import compose, initialize_config_dir

from teaser_torch import Certainty, TeaserClassifier
from teaser_torch.api.checked_params import CheckedParams
from teaser_torch.baselines.rivals import pointwise as rivals
from teaser_torch.cli.runs.config import CONF_FOLDER, read_config, register_defaults

RIVALS = ["ects", "edsc", "relclass", "ecdire"]
MASTERS = ["threshold", "ecec", "calimera"]


@pytest.fixture(scope="module")
def data():
    """Three classes that part after a few points: training series and labels, then test ones."""
    rng, y = np.random.default_rng(0), np.arange(90) % 3
    time = np.arange(32)
    X = np.sin((y[:, None] + 1) * (time - 4).clip(0) / 4) + rng.normal(0, 0.2, (90, 32))
    return X[:45], y[:45], X[45:], y[45:]


@pytest.fixture(scope="module")
def make(small):
    def build(name, **params):
        if name in MASTERS:
            return small(master=name, **params)
        return getattr(TeaserClassifier, name)(**{"n_snapshots": 8, "device": "cpu"} | params)

    return build


@pytest.fixture(scope="module")
def trained(make, data):
    return cache(lambda name: make(name).fit(*data[:2]))


@pytest.mark.parametrize("name", RIVALS + MASTERS)
def test_each_is_accurate_and_early(trained, data, name):
    metrics = trained(name).evaluate(*data[2:])
    assert metrics.accuracy > 0.8
    assert metrics.earliness < 0.7


@pytest.mark.parametrize("name", RIVALS + MASTERS)
def test_streams_files_and_pickles_decide_as_a_batch(trained, data, name, tmp_path, assert_same):
    classifier = trained(name)
    X = [one[: 32 - row % 5 * 7] for row, one in enumerate(data[2])]
    expected = classifier.decide(X)
    classifier.save(tmp_path / "m")
    stream = TeaserClassifier.load(tmp_path / "m", "cpu").stream(len(X))
    stream.update(data[0][:, :20])
    stream.reset()
    for start in range(0, 32, 3):
        stream.update([one[start : start + 3] for one in X])
    assert_same(stream.finish(), expected)
    assert_same(pickle.loads(pickle.dumps(classifier)).decide(X), expected)
    assert_same(classifier.decide([X[6]]), expected, [6])


@pytest.mark.parametrize("name", RIVALS + MASTERS)
def test_no_decision_reads_a_later_point(trained, data, name, assert_same):
    decisions = trained(name).decide(data[2])
    later = np.arange(32) >= decisions.n_seen[:, None]
    assert_same(trained(name).decide(np.where(later, 50, data[2])), decisions)


@pytest.mark.parametrize("name", RIVALS + MASTERS)
def test_the_default_device_and_the_budget_change_nothing(make, trained, data, name, assert_same):
    with torch.device("meta"):
        decisions = make(name, memory_gib=1e-4).fit(*data[:2]).decide(data[2])
    assert_same(decisions, trained(name).decide(data[2]))


@pytest.mark.parametrize("name", RIVALS)
def test_under_prefix_shift_and_scale_change_nothing(make, data, name, assert_same):
    classifier = make(name, normalize="prefix").fit(*data[:2])
    assert_same(classifier.decide(data[2] * 30 + 1e4), classifier.decide(data[2]))


@pytest.mark.filterwarnings("ignore::teaser_torch.TeaserWarning")
@pytest.mark.parametrize("name", ["paper", *RIVALS])
@pytest.mark.parametrize("case", ["constant", "one point", "one of each", "ragged channels"])
def test_awkward_sets_give_finite_probabilities(make, name, case):
    rng, y = np.random.default_rng(0), np.arange(8) % 2
    X = {
        "constant": np.ones((8, 9)),
        "one point": rng.normal(size=(8, 1)),
        "one of each": rng.normal(size=(2, 9)),
        "ragged channels": [rng.normal(size=(2, n)) for n in (1, 3, 14, 6, 9, 14, 2, 11)],
    }[case]
    probabilities = make(name).fit(X, y[: len(X)]).predict_proba(X)
    assert probabilities.sum(1) == pytest.approx(1)


@pytest.mark.parametrize("name", RIVALS)
def test_a_set_that_is_too_large_is_refused_before_any_work(make, data, name, monkeypatch):
    monkeypatch.setattr(rivals, "_MOST_OPERATIONS", 1e5)
    monkeypatch.setattr(torch, "cdist", None)
    with pytest.raises(ValueError, match="too slow for 45 series"):
        make(name).fit(*data[:2])


def test_edsc_refuses_to_try_every_subsequence_of_long_series():
    X = np.random.default_rng(0).normal(size=(100, 1_000))
    with pytest.raises(ValueError, match="Lower the slave's max_candidates"):
        TeaserClassifier.edsc(slave__max_candidates=None).fit(X, np.arange(100) % 2)


@pytest.mark.filterwarnings("ignore::teaser_torch.NeglectedClassWarning")
@pytest.mark.parametrize("master", MASTERS)
def test_the_further_masters_serve_another_goal(trained, master):
    eager = trained(master).retune(max_earliness=0.2).training_metrics_
    careful = trained(master).retune(delay_cost=0.01).training_metrics_
    assert eager.earliness <= 0.2 < careful.earliness
    assert eager.accuracy < careful.accuracy


def test_certainty_cannot_be_calibrated():
    with pytest.raises(ValueError, match="master='threshold'"):
        Certainty(out_of_fold=True)


@pytest.mark.parametrize("name", RIVALS)
def test_the_config_of_each_rival_is_its_preset(name):
    register_defaults()
    with initialize_config_dir(str(CONF_FOLDER), version_base="1.3"):
        run = read_config(compose("config", [f"model={name}"]))
    preset = getattr(TeaserClassifier, name)()
    assert CheckedParams.check(run.classifier.get_params()) == CheckedParams.check(
        preset.get_params()
    )
