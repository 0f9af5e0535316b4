"""The estimator among scikit-learn's tools, and under a caller's torch settings."""

from contextlib import contextmanager

import numpy as np
import pytest
import sklearn
import torch
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from torch.utils._python_dispatch import TorchDispatchMode

from teaser_torch import DilatedWeasel, Svdd, TeaserClassifier


@pytest.mark.parametrize("slave", ["dilated_weasel", DilatedWeasel(l2=0.5)], ids=["name", "object"])
def test_nested_parameters(slave, waves):
    grid = {"slave__n_extractors": [8, 16], "master__steps": [3]}
    classifier = TeaserClassifier(3, slave=slave, device="cpu")
    search = GridSearchCV(classifier, grid, cv=2, error_score="raise").fit(*waves[:2])
    best, l2 = search.best_estimator_, getattr(slave, "l2", DilatedWeasel().l2)
    assert best.slave == DilatedWeasel(search.best_params_["slave__n_extractors"], l2=l2)
    assert best.master == Svdd(steps=3)
    assert TeaserClassifier(**best.get_params()).slave == best.slave
    with pytest.raises(ValueError, match="The slave has no setting 'depth'"):
        classifier.set_params(slave__depth=2)


def test_metadata_routing(small, waves):
    X, y = waves[:2]
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(FunctionTransformer(), small()).fit(X, y)
        assert pipeline.score(X, y) == pipeline[-1].score(X, y)
        grouped, params = small().set_fit_request(groups=True), {"groups": np.arange(60) % 10}
        assert cross_val_score(grouped, X, y, cv=GroupKFold(2), params=params).min() > 0.3


def test_sample_weights_in_the_score(fitted, waves):
    X, y = waves[2:]
    assert fitted().score(X, y, np.arange(60) < 20) == pytest.approx(fitted().score(X[:20], y[:20]))


@pytest.mark.parametrize("mode", [lambda: torch.autocast("cpu"), torch.inference_mode])
def test_a_callers_mode_changes_nothing(small, fitted, waves, mode, tmp_path, assert_same):
    X, y, X_test, _ = waves
    with mode():
        small().fit(X, y).save(tmp_path / "m")
        loaded = TeaserClassifier.load(tmp_path / "m", "cpu").retune()
        stream = loaded.stream(60)
        stream.update(X_test[:, :20])
        decided = loaded.decide(X_test)
    for decisions in (decided, stream.update(X_test[:, 20:]), loaded.retune().decide(X_test)):
        assert_same(decisions, fitted().decide(X_test))


class RoundedProducts(TorchDispatchMode):
    """Float32 products as TF32 takes them, with 10 bits of each factor."""

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        if func.overloadpacket.__name__ in ("mm", "bmm") and args[0].dtype == torch.float32:
            args = [(x.contiguous().view(torch.int32) & -(2**13)).view(x.dtype) for x in args]
        return func(*args, **(kwargs or {}))


@contextmanager
def matmul_precision(precision):
    torch.set_float32_matmul_precision(precision)
    try:
        yield
    finally:
        torch.set_float32_matmul_precision("highest")


def test_tf32_changes_no_word(fitted, waves, monkeypatch):
    monkeypatch.setenv("TEASER_NATIVE", "off")  # the C kernels have no such products
    expected = fitted().predict_proba(waves[2])
    with RoundedProducts():
        assert np.abs(fitted().predict_proba(waves[2]) - expected).max() > 1e-3
        with matmul_precision("high"):
            assert fitted().predict_proba(waves[2]) == pytest.approx(expected, abs=1e-5)
