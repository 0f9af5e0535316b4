import numpy as np
import pytest

from teaser_torch.data.arrays import as_series
from teaser_torch.data.copies import channel_scales, has_copy, number_copies, sketches

ROUNDINGS = {
    "float32": lambda X: X.astype("float32"),
    "float16": lambda X: X.astype("float16"),
    "6 decimals": lambda X: X.round(6),
    "1 decimal": lambda X: X.round(1),
}
both_modes = pytest.mark.parametrize("ignore_level", [True, False])


def found(X, known, ignore_level):
    scales = channel_scales(as_series(known))
    return has_copy(*(sketches(as_series(one), scales, ignore_level) for one in (X, known)))


def walks(seed, n=200):
    """Two channels of different levels and scales, in series of unequal length."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 2, 40)).cumsum(-1) * [[1], [30]] + [[0], [500]]
    X[::3, :, 25:] = np.nan
    return X


@both_modes
@pytest.mark.parametrize("rounded", ROUNDINGS.values(), ids=ROUNDINGS)
def test_rounded_series_are_found_and_new_ones_are_not(rounded, ignore_level):
    X = np.r_[rounded(walks(0)[:30]), walks(1)]
    assert np.flatnonzero(found(X, walks(0), ignore_level)).tolist() == list(range(30))
    assert found(walks(0), rounded(walks(0)), ignore_level).all()


@both_modes
def test_series_that_are_all_alike_are_told_from_their_rounded_copies(ignore_level):
    known, new = np.sin(np.arange(50)) + np.random.default_rng(0).normal(0, 0.02, (2, 100, 50))
    assert not found(new, known, ignore_level).any()
    assert found(known.round(2), known, ignore_level).mean() > 0.95


@both_modes
@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-12), (0, 1e12)])
def test_the_unit_does_not_matter(offset, scale, ignore_level):
    X = np.r_[walks(0)[:5].round(3), walks(1)]
    assert found(offset + scale * X, offset + scale * walks(0), ignore_level).sum() == 5


def test_a_rescaled_series_is_a_copy_only_to_a_model_that_ignores_level():
    X = 3 * walks(0) + 70
    assert found(X, walks(0), True).all()
    assert found(X, walks(0), False).mean() < 0.02


@both_modes
def test_versions_of_a_series_get_one_number(ignore_level):
    X = walks(0)
    series = as_series(np.r_[X, X[:9], X[:9].round(2), X[:9].astype("float32")])
    numbers = number_copies(sketches(series, channel_scales(series), ignore_level))
    assert len(set(numbers)) == 200
    assert (numbers[200:].reshape(3, 9) == numbers[:9]).all()


@both_modes
@pytest.mark.filterwarnings("error")
def test_few_and_flat_series(ignore_level):
    assert found([[1, 1, 1], [1, 2, 4]], [[1, 1, 1]], ignore_level).tolist() == [True, False]
    assert number_copies(np.zeros((1, 8), np.float32)).tolist() == [0]


def test_the_formula_stays_as_model_files_hold_it():
    series = as_series([[1, 2, 0], [5, 1]])
    sketched = sketches(series, channel_scales(series), False)
    assert sketched[0, :3] == pytest.approx([0.09513, -0.28342, 0.49329], abs=1e-5)
    assert np.array_equal(sketches(series.subset([1]), channel_scales(series), False), sketched[1:])
