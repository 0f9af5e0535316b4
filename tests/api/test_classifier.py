import logging
import os
import pickle
import random
import signal

import numpy as np
import pytest
import torch
from pytorch_lightning import Callback
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

from teaser_torch import DilatedWeasel, KernelSvdd, TeaserClassifier
from teaser_torch.io.datasets.generated import generate_series

ANY_LENGTH = "series may be shorter or longer than those in training, so no width is an error"


@parametrize_with_checks(
    [TeaserClassifier(3, slave=DilatedWeasel(n_extractors=16), normalize="none")],
    expected_failed_checks=lambda _: {
        "check_n_features_in_after_fitting": ANY_LENGTH,
        "check_classifiers_train": ANY_LENGTH,
    },
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_any_slave_works_with_any_master(fitted, any_pair, waves):
    metrics = fitted(*any_pair).evaluate(*waves[2:])
    assert metrics.accuracy > 0.45  # chance is a third
    assert metrics.earliness < 0.9


def test_the_defaults_wait_for_the_onset(waves):
    X, y, X_test, y_test = waves
    classifier = TeaserClassifier().fit(X, y)
    decisions, metrics = classifier.decide(X_test), classifier.evaluate(X_test, y_test)
    assert metrics.accuracy == (classifier.predict(X_test) == y_test).mean() > 0.6
    assert metrics.earliness == pytest.approx(decisions.n_seen.mean() / 48)
    assert classifier.score(X_test, y_test) == pytest.approx(
        2 / (1 / metrics.accuracy + 1 / (1 - metrics.earliness))
    )
    assert len(set(decisions.n_seen)) > 5
    assert set(decisions.n_seen) <= set(classifier.snapshots_)


def test_points_after_a_decision_never_change_it(fitted, kind, waves, assert_same):
    classifier, X = fitted(*kind), waves[2]
    decisions = classifier.decide(X)
    future = np.arange(48) >= decisions.n_seen[:, None]
    assert future.any()
    noise = 100 * np.random.default_rng(0).normal(size=X.shape)
    assert_same(classifier.decide(np.where(future, noise, X)), decisions)
    assert_same(classifier.decide(np.where(future, np.nan, X), complete=False), decisions)


@pytest.mark.parametrize("decimals", [0, 8], ids=["quantised", "smooth"])
def test_shift_and_scale_change_nothing(small, kind, waves, assert_same, decimals):
    X, X_test = waves[0].round(decimals), waves[2].round(decimals)
    classifier = small(*kind).fit(X, waves[1])
    shift, scale = np.random.default_rng(0).lognormal(0, 2, (2, len(X_test), 1))
    assert_same(classifier.decide(X_test * scale - shift), classifier.decide(X_test))


@pytest.mark.parametrize("slave", ["dilated_weasel", "weasel", "boss", "dtw"])
def test_normalize_none_keeps_the_level(small, slave):
    y = np.arange(80) % 2
    X = np.random.default_rng(0).normal(size=(80, 30)) + 5 * y[:, None]
    kept, dropped = (
        small(slave, normalize=normalize).fit(X[:40], y[:40]).evaluate(X[40:], y[40:]).accuracy
        for normalize in ("none", "prefix")
    )
    assert kept > 0.8 > 0.7 > dropped


def test_one_seed_gives_one_model(small, fitted, waves, kind):
    again = small(*kind).fit(*waves[:2])._model.state_dict()
    torch.testing.assert_close(again, fitted(*kind)._model.state_dict(), rtol=0, atol=0)


def test_another_seed_gives_another_model(small, fitted, waves):
    other = small(random_state=1).fit(*waves[:2])
    assert not np.allclose(other.predict_proba(waves[2]), fitted().predict_proba(waves[2]))


def test_prediction_keeps_no_state(fitted, kind, waves, assert_same):
    classifier, X = fitted(*kind), waves[2]
    first = classifier.decide(X)
    for row in (0, 7):
        assert_same(classifier.decide(X[row : row + 1]), first, [row])
    assert_same(pickle.loads(pickle.dumps(classifier)).decide(X), first)
    n_threads = torch.get_num_threads()
    torch.set_num_threads(2 if n_threads == 1 else 1)
    try:
        assert_same(classifier.decide(X), first)
    finally:
        torch.set_num_threads(n_threads)


def test_a_tiny_budget_changes_no_decision(small, fitted, kind, waves, assert_same):
    frugal = small(*kind, memory_gib=2e-4).fit(*waves[:2])
    assert_same(frugal.decide(waves[2]), fitted(*kind).decide(waves[2]))


def test_running_series_carry_their_best_guess(fitted, waves):
    decisions = fitted().decide(waves[2][:, :3], complete=False)
    assert not decisions.decided.any()
    assert set(decisions.labels) <= {0, 1, 2}
    assert decisions.n_seen.tolist() == [3] * 60
    assert decisions.probabilities[0] == pytest.approx(np.bincount(waves[1]) / 60)


def test_a_deadline_forces_decisions(small, waves):
    decisions = small(deadline=0.25).fit(*waves[:2]).decide(waves[2][:, :12], complete=False)
    assert decisions.decided.all()


def test_paper_is_the_published_pair():
    params = TeaserClassifier.paper(n_snapshots=5).get_params()
    assert (params["slave"], params["master"], params["n_snapshots"]) == (
        "weasel",
        "kernel_svdd",
        5,
    )
    assert (KernelSvdd().nu, KernelSvdd().out_of_fold) == (0.05, False)


def test_model_selection(small, waves):
    X, y = waves[:2]
    ragged = [series[: 30 + i % 18] for i, series in enumerate(X)]
    assert cross_val_score(small(), ragged, y, cv=2).min() > 0.3
    pipeline = make_pipeline(FunctionTransformer(np.negative), small())
    search = GridSearchCV(pipeline, {"teaserclassifier__n_snapshots": [1, 6]}, cv=2).fit(X, y)
    assert search.best_params_ == {"teaserclassifier__n_snapshots": 6}


@pytest.mark.parametrize("solver", ["exact", "minibatch"])
def test_fit_leaves_the_process_as_it_found_it(small, waves, solver, tmp_path, monkeypatch, capfd):
    def state():
        loggers = map(logging.getLogger, ("", "pytorch_lightning", "lightning_fabric"))
        return (
            torch.get_rng_state().tolist(),
            np.random.get_state()[1].tolist(),
            random.getstate(),
            torch.get_num_threads(),
            torch.are_deterministic_algorithms_enabled(),
            [(logger.level, list(logger.handlers)) for logger in loggers],
            dict(os.environ),
        )

    monkeypatch.chdir(tmp_path)
    classifier = small(DilatedWeasel(n_extractors=8, solver=solver), random_state=None)
    classifier.fit(*waves[:2])  # the first fit imports Lightning, which sets up its own loggers
    before = state()
    with torch.no_grad():
        classifier.fit(*waves[:2])
        assert not torch.is_grad_enabled()
    assert state() == before
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"n_snapshots": 0}, "n_snapshots must be a whole number from 1 to 1,000"),
        ({"interval": 2, "snapshots": [3]}, "not both"),
        ({"snapshots": [0.5]}, "length in points"),
        ({"deadline": 20}, "deadline must be a number above 0 and at most 1"),
        ({"slave": "rocket"}, "slave must be one of 'boss', 'dilated_weasel'"),
        ({"master": DilatedWeasel()}, "master must be one of"),
        ({"normalize": None}, "normalize must be one of"),
        ({"min_accuracy": 0.9, "delay_cost": 1}, "only one of"),
        ({"device": "tpu"}, "The device must be"),
        ({"device": "cuda:99"}, "A GPU was asked for"),
        ({"random_state": -1}, "random_state"),
        (
            {"slave": DilatedWeasel(65_536, 12), "n_snapshots": 48},
            "GiB are free. Lower n_snapshots",
        ),
    ],
)
def test_bad_settings_are_named(waves, params, message):
    with pytest.raises(ValueError, match=message):
        TeaserClassifier(**params).fit(*waves[:2])


def test_ctrl_c_interrupts_a_fit_and_still_works_afterwards(small, waves):
    class Interrupt(Callback):
        def on_train_batch_start(self, *args):
            raise KeyboardInterrupt

    handler = signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        small().fit(*waves[:2], trainer={"callbacks": Interrupt()})
    assert signal.getsignal(signal.SIGINT) is handler


def test_an_unfitted_classifier_says_so():
    with pytest.raises(NotFittedError):
        TeaserClassifier().stream()


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.filterwarnings("ignore::teaser_torch.TeaserWarning")
def test_snapshots_at_which_all_series_look_alike_do_not_mislead(seed):
    n = 23
    X, y = generate_series(n + 100, 60, 2, 0.3, seed)
    X[:, :24] = 0
    slave = DilatedWeasel(16, n_waves=32)
    classifier = TeaserClassifier(10, slave=slave, random_state=seed).fit(X[:n], y[:n])
    model = classifier._model
    in_training = float(model.outcome(model.evidence).earliness)
    assert classifier.evaluate(X[n:], y[n:]).earliness == pytest.approx(in_training, abs=0.05)
