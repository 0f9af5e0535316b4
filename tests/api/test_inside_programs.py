"""The estimator among scikit-learn's tools, and under a caller's torch settings."""

import numpy as np
import pytest
import sklearn
import torch
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from torch.utils._python_dispatch import TorchDispatchMode

from teaser_torch import DilatedWeasel, Network, Svdd, TeaserClassifier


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
    """Float32 products as TF32 takes them where it is allowed, with 10 bits of each factor."""

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        is_product = (
            func.overloadpacket.__name__ in ("mm", "bmm") and args[0].dtype == torch.float32
        )
        if is_product and torch.backends.cuda.matmul.fp32_precision == "tf32":
            args = [(x.contiguous().view(torch.int32) & -(2**13)).view(x.dtype) for x in args]
        return func(*args, **(kwargs or {}))


@pytest.fixture(params=["older", "for CUDA", "for all"])
def allow_tf32(request):
    """In each of the ways that torch has."""
    yield {
        "older": lambda: torch.set_float32_matmul_precision("high"),
        "for CUDA": lambda: setattr(torch.backends.cuda.matmul, "fp32_precision", "tf32"),
        "for all": lambda: setattr(torch.backends, "fp32_precision", "tf32"),
    }[request.param]
    torch.set_float32_matmul_precision("highest")
    for backend in (torch.backends, torch.backends.cuda.matmul, torch.backends.mkldnn.matmul):
        backend.fp32_precision = "none"


def test_tf32_changes_no_fit_or_decision_and_stays_allowed(small, waves, monkeypatch, allow_tf32):
    monkeypatch.setenv("TEASER_NATIVE", "off")  # the C kernels have no such products
    square = torch.rand(9, 9)
    with RoundedProducts():
        expected, product = small().fit(*waves[:2]).predict_proba(waves[2]), square @ square
        allow_tf32()
        assert np.array_equal(small().fit(*waves[:2]).predict_proba(waves[2]), expected)
        assert not torch.equal(square @ square, product)


def test_a_network_trains_with_the_tf32_that_its_user_allows(small, waves, allow_tf32):
    module, seen = torch.nn.Conv1d(1, 3, 1), set()
    module.register_forward_hook(
        lambda *_: seen.add((torch.is_grad_enabled(), torch.backends.cuda.matmul.fp32_precision))
    )
    allow_tf32()
    small(Network(module, max_epochs=1)).fit(*waves[:2])
    assert {precision for is_step, precision in seen if is_step} == {"tf32"}
