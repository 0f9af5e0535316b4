import pytest
import torch

from teaser_torch import DilatedWeasel, TeaserClassifier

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
