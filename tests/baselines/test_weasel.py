from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.stats import entropy
from sklearn.feature_selection import chi2, f_classif
from sklearn.linear_model import LogisticRegression
from torch.nn.functional import one_hot

from teaser_torch import Weasel
from teaser_torch.baselines.paper import weasel
from teaser_torch.baselines.paper.words.bins import equal_depth_cuts, information_gain_cuts
from teaser_torch.baselines.paper.words.selection import anova_f, best_per_group, chi_squared
from teaser_torch.baselines.paper.words.supervised import Spelling, SupervisedWords
from teaser_torch.baselines.paper.words.windows import View, Windows, spread_views
from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import Layout
from teaser_torch.model.stages import listener

LAYOUT = Layout((4, 14, 25), 1, 3, "prefix", 1.0)
EVERY = slice(None)


def terms_by_numpy(prefix, start, width):
    window = ((prefix - prefix.mean()) / prefix.std())[start : start + width]
    spectrum = np.fft.rfft(window / window.std())[1:] / width
    return np.array([window.mean(), *np.stack([spectrum.real, spectrum.imag], 1).ravel()])[:width]


@pytest.fixture
def walks():
    values = torch.randn(12, 1, 25, dtype=torch.float64).cumsum(-1)
    return values, torch.tensor([25] * 9 + [19, 13, 3]), torch.arange(12) % 3


@pytest.fixture
def samples():
    """Two snapshots of three terms; the first snapshot has only 25 of the 40 samples."""
    labels, n_valid = torch.arange(40) % 3, torch.tensor([25, 40])
    values = torch.randn(2, 3, 40, dtype=torch.float64) + labels / 2
    members = one_hot(labels).T * (torch.arange(40) < n_valid[:, None, None])
    return values, labels.numpy(), n_valid.tolist(), members.float()


@pytest.mark.parametrize("scaled_level", [False, True])
@pytest.mark.parametrize("width", [2, 6, 19])
def test_window_terms_are_those_of_the_z_normalised_snapshot(walks, width, scaled_level):
    values, lengths, _ = walks
    windows = Windows(values, lengths, View(0, width), LAYOUT, EVERY, scaled_level)
    terms = windows.read(torch.arange(width).expand(3, -1))
    seen = lengths.minimum(torch.tensor(LAYOUT.snapshots)[:, None])
    assert torch.equal(windows.inside.sum(1), (seen - width + 1).relu().sum(1))
    for snapshot, window in windows.inside.nonzero():
        series, start = windows.series[window], windows.start[window]
        prefix = values[series, 0, : seen[snapshot, series]].numpy()
        expected = terms_by_numpy(prefix, start, width)
        if scaled_level:
            expected[0] *= prefix.std() / prefix[start : start + width].std()
        assert terms[snapshot, :, window].numpy() == pytest.approx(expected, abs=1e-9)


def test_a_flat_window_has_no_waves_whatever_surrounds_it():
    values = torch.tensor([1e9, -3e8, *[0.1] * 20, 7e8, 1, 2], dtype=torch.float64)[None, None]
    windows = Windows(values, torch.tensor([25]), View(0, 20), LAYOUT, slice(2, 3))
    assert not windows.read(torch.arange(1, 20)[None])[..., 2].any()


def test_every_window_length_is_used_unless_a_number_is_given():
    assert [view.width for view in Weasel().build(LAYOUT).views] == list(range(2, 26))
    assert [view.width for view in spread_views(LAYOUT, 2, 18, 3)] == [2, 6, 18]


def test_f_matches_scikit_learn(samples):
    values, labels, n_valid, members = samples
    for f, terms, n in zip(anova_f(values, members), values, n_valid, strict=True):
        assert f.numpy() == pytest.approx(f_classif(terms[:, :n].T, labels[:n])[0])


def test_chi_squared_matches_scikit_learn():
    labels, counts = torch.randint(3, (30,)), torch.randint(3, (30, 20))
    series, words = counts.nonzero().repeat_interleave(counts[counts > 0], 0).T
    distinct, statistic = chi_squared(words * 7, series, labels)
    assert distinct.tolist() == list(range(0, 140, 7))
    assert statistic.numpy() == pytest.approx(chi2((counts > 0).numpy(), labels)[0])


def test_best_per_group():
    group, score = torch.tensor([0, 0, 0, 2, 5, 5, 5]), torch.tensor([1.0, 3, 2, 0, 9, 4, 4])
    assert best_per_group(group, score, 2).tolist() == [0, 1, 1, 1, 1, 1, 0]


def remaining_entropy(values, labels, cut):
    sides = (labels[values <= cut], labels[values > cut])
    return sum(len(side) * entropy(np.bincount(side)) for side in sides if len(side))


def test_bins_match_an_exhaustive_search(samples):
    values, labels, n_valid, members = samples
    cuts = information_gain_cuts(values, members).numpy()
    for snapshot, term in np.ndindex(2, 3):
        x, y = values[snapshot, term, : n_valid[snapshot]].numpy(), labels[: n_valid[snapshot]]
        lower, middle, upper = cuts[snapshot, term]
        for cut, side in ((middle, x == x), (lower, x <= middle), (upper, x > middle)):
            tried = [remaining_entropy(x[side], y[side], c) for c in np.sort(x[side])[:-1]]
            if tried and min(tried) < remaining_entropy(x[side], y[side], np.inf) - 1e-4:
                assert remaining_entropy(x[side], y[side], cut) == pytest.approx(
                    min(tried), abs=1e-4
                )
            else:
                assert cut == np.inf


def test_equal_depth_bins_are_equally_full():
    values = torch.randn(1, 1, 500, dtype=torch.float64)
    cuts = equal_depth_cuts(values, torch.arange(500)[None] < 400)
    letters = torch.bucketize(values[0, 0, :400], cuts[0, 0])
    assert letters.bincount().tolist() == pytest.approx([100] * 4, abs=1)


def test_bags_equal_a_naive_count_of_unigrams_and_bigrams(walks):
    values, lengths, labels = walks
    windows = Windows(values, lengths, View(0, 5), LAYOUT, EVERY)
    words, sample = SupervisedWords(2.0, 10**6), windows.sample_disjoint(Draws(0, values.device))
    spelling = Spelling(torch.tensor([4, 2, 4]), torch.tensor([True, False, True]))
    bags = words.fit(windows, sample, labels, labels >= 0, spelling).transpose(0, 1)
    assert not bags[:, 0].any()
    for snapshot in (1, 2):
        counters = []
        for one, length in zip(values[:, 0].numpy(), lengths.tolist(), strict=True):
            prefix, spelt = one[: min(length, LAYOUT.snapshots[snapshot])], []
            for start in range(len(prefix) - 4):
                terms = terms_by_numpy(prefix, start, 5)[words.terms[snapshot]]
                spelt.append(tuple((terms[:, None] > words.cuts[snapshot].numpy()).sum(1)))
            counters.append(Counter(spelt) + Counter(zip(spelt, spelt[5:], strict=False)))
        table = np.array(
            [[counter[word] for word in sum(counters, Counter())] for counter in counters]
        )
        expected = table[:, chi2(table > 0, labels)[0] >= 2 - 1e-9]
        found = [column for column in bags[:, snapshot].T.tolist() if any(column)]
        assert sorted(found) == sorted(expected.T.tolist())


def fit(slaves, values, lengths, targets, out_of_fold=False):
    return slaves.fit(values, lengths, targets, Draws(0, values.device), out_of_fold)


def test_weighted_probabilities_match_scikit_learn_on_the_same_bags(walks):
    values, lengths, labels = walks
    targets = replace(Targets.plain(labels, 3), shares=torch.tensor([0.6, 0.3, 0.1]).double())
    slaves = Weasel().build(LAYOUT)
    trained = fit(slaves, values, lengths, targets)
    for snapshot in range(3):
        bags = np.c_[slaves._bags(values, lengths, snapshot), np.ones(12)]
        bags /= np.sqrt((bags**2).sum(1).mean())
        oracle = LogisticRegression(C=1 / Weasel().l2, fit_intercept=False, tol=1e-8)
        expected = oracle.fit(bags, labels, targets.weights).predict_proba(bags)
        predicted = slaves.advance(values, lengths, torch.arange(12), snapshot, [])
        for logits in (trained[snapshot], predicted):
            assert logits.softmax(-1).numpy() == pytest.approx(expected, abs=0.01)


def test_out_of_fold_logits_know_nothing_of_random_labels_or_of_a_series_group():
    values = torch.randn(30, 1, 25, dtype=torch.float64).repeat(2, 1, 1)
    targets = replace(Targets.plain(torch.arange(60) % 3, 3), groups=torch.arange(60) % 30)
    slaves, lengths = Weasel(n_windows=4).build(LAYOUT), torch.full((60,), 25)
    trained, unseen = (
        (fit(slaves, values, lengths, targets, out_of_fold)[-1].argmax(-1) == targets.labels).sum()
        for out_of_fold in (False, True)
    )
    assert trained > 57
    assert unseen < 36


def test_a_fit_slides_each_view_once_and_reports_each(walks, monkeypatch):
    values, lengths, labels = walks
    slid, reports = [], []
    monkeypatch.setattr(weasel, "Windows", lambda *args: slid.append(args[2]) or Windows(*args))
    slaves, token = Weasel().build(LAYOUT), listener.set(lambda *report: reports.append(report))
    try:
        fit(slaves, values, lengths, Targets.plain(labels, 3), out_of_fold=True)
    finally:
        listener.reset(token)
    assert Counter(slid) == Counter(slaves.views)
    assert [done for stage, done, _ in reports if stage == "words"] == list(range(25))
