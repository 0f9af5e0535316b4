import numpy as np
import pytest
import torch

from teaser_torch import DilatedWeasel, TeaserClassifier

needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
MINIBATCH = DilatedWeasel(32, solver="minibatch")


def whole_life(classifier, waves, path):
    X, y, X_test, _ = waves
    classifier.fit(X, y).save(path)
    stream = TeaserClassifier.load(path, classifier.device).retune().stream(len(X_test))
    stream.update(X_test[:, :20])
    stream.reset()
    stream.update(X_test)
    return stream.finish(), classifier.decide(X_test)


def assert_no_stray_tensor(classifier, waves, path, assert_same):
    """A tensor made without naming its device lands on "meta", and the run fails or differs."""
    expected = whole_life(classifier, waves, path)[0]
    with torch.device("meta"):
        results = whole_life(classifier, waves, path)
    for decisions in results:
        assert_same(decisions, expected)


def test_no_tensor_is_made_on_the_default_device(small, kind, waves, tmp_path, assert_same):
    assert_no_stray_tensor(small(*kind), waves, tmp_path / "m", assert_same)


def test_nor_in_mini_batches(small, waves, tmp_path, assert_same):
    assert_no_stray_tensor(small(MINIBATCH), waves, tmp_path / "m", assert_same)


@pytest.mark.parametrize("slave", ["dilated_weasel", MINIBATCH, "weasel", "boss", "dtw"], ids=str)
def test_the_default_dtype_does_not_matter(small, slave, waves):
    expected = small(slave).fit(*waves[:2]).score(*waves[2:])
    torch.set_default_dtype(torch.float64)
    try:
        assert small(slave).fit(*waves[:2]).score(*waves[2:]) == pytest.approx(expected, abs=0.03)
    finally:
        torch.set_default_dtype(torch.float32)


@needs_gpu
def test_a_model_decides_alike_on_cpu_and_gpu(small, kind, waves, tmp_path):
    streamed, decided = whole_life(small(*kind, device="cuda"), waves, tmp_path / "m")
    on_cpu = TeaserClassifier.load(tmp_path / "m", "cpu").decide(waves[2])
    for other in (streamed, on_cpu):
        assert np.mean((other.labels == decided.labels) & (other.n_seen == decided.n_seen)) > 0.95


@needs_gpu
@pytest.mark.parametrize("precision", ["32-true", "16-mixed"])
@pytest.mark.parametrize("slave", ["dilated_weasel", MINIBATCH], ids=["exact", "minibatch"])
def test_a_gpu_fit_is_as_good_as_a_cpu_fit(small, waves, slave, precision):
    on_gpu = small(slave, device="cuda").fit(*waves[:2], trainer={"precision": precision})
    assert all(tensor.is_cuda for tensor in on_gpu._model.state_dict().values())
    on_cpu = small(slave).fit(*waves[:2])
    assert on_gpu.score(*waves[2:]) == pytest.approx(on_cpu.score(*waves[2:]), abs=0.05)
