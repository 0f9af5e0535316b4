"""The slaves of the four rivals, each against a naive loop or a library."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import torch
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import cdist
from scipy.stats import norm
from sklearn.linear_model import LogisticRegression

from teaser_torch import Ects, Edsc, GaussianProcess, RelClass
from teaser_torch.baselines.rivals import edsc
from teaser_torch.baselines.rivals.local_gaussians import discriminative_axes
from teaser_torch.baselines.rivals.pointwise import CERTAIN, read_prefixes
from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import Layout

LENGTH = 12
UNEVEN = torch.tensor([0.5, 0.3, 0.2], dtype=torch.float64)


def noisy_curves(n, n_channels=1, noise=0.7):
    """(series, channel, time) values of three classes that drift apart, and their targets."""
    labels, time = torch.arange(n) % 3, torch.arange(LENGTH).double()
    signal = ((labels[:, None, None] + 1) * time / 4).sin() * 2
    return signal + noise * torch.randn(n, n_channels, LENGTH).double(), Targets.plain(labels, 3)


def whole(values):
    return torch.full((len(values),), LENGTH)


def trained(settings, values, targets, lengths=None, snapshots=range(1, LENGTH + 1), oof=False):
    slaves = settings.build(Layout(tuple(snapshots), values.shape[1], 3, "none", 1.0))
    lengths = whole(values) if lengths is None else lengths
    return slaves, slaves.fit(values, lengths, targets, Draws(0, values.device), oof)


def decisions(slaves, values, lengths=None):
    """Each series' label and the points seen when the slave is first sure; None if it never is."""
    top, label = (
        slaves.all_logits(values, whole(values) if lengths is None else lengths).exp().max(-1)
    )
    return [
        next(
            ((int(label[s, i]), end) for s, end in enumerate(slaves.layout.snapshots) if sure[s]),
            None,
        )
        for i, sure in enumerate((top >= CERTAIN).T)
    ]


def test_prefixes_are_normalised_by_the_past_alone_and_hold_their_last_point():
    values, lengths = torch.randn(2, 2, 9).double(), torch.tensor([9, 4])
    points = read_prefixes(values, lengths, Layout((9,), 2, 2, "prefix", 1.0), 7)
    assert not points[:, 0].any()
    for series, time, channel in product(range(2), range(1, 7), range(2)):
        seen = values[series, channel, : min(time + 1, lengths[series])].numpy()
        assert points[series, time, channel] == pytest.approx((seen[-1] - seen.mean()) / seen.std())


def prefix_distances(a, b, length):
    return cdist(a[..., :length].flatten(1), b[..., :length].flatten(1))


def naive_prediction_lengths(values, labels, relaxed, min_support):
    n = len(labels)
    nearest = {
        length: (prefix_distances(values, values, length) + np.diag([np.inf] * n)).argmin(1)
        for length in range(1, LENGTH + 1)
    }
    counted = [j for j in range(n) if not relaxed or labels[nearest[LENGTH][j]] == labels[j]]

    def reverse(cluster, length):
        return {j for j in counted if j not in cluster and nearest[length][j] in cluster}

    def settled(cluster, length):
        closed = len(cluster) == 1 or all(nearest[length][j] in cluster for j in cluster)
        return closed and reverse(cluster, length) == reverse(cluster, LENGTH)

    clusters, lengths = [{i} for i in range(n)], [LENGTH] * n
    for a, b, *_ in linkage(values.flatten(1), "single"):
        clusters.append(clusters[int(a)] | clusters[int(b)])
    for cluster in clusters:
        label, *others = {labels[i] for i in cluster}
        support = len(cluster) + len(reverse(cluster, LENGTH))
        if not others and support > 1 and support >= min_support * labels.count(label):
            length = LENGTH
            while length > 1 and settled(cluster, length - 1):
                length -= 1
            for i in cluster:
                lengths[i] = min(lengths[i], length)
    return lengths


@pytest.mark.parametrize(
    ("relaxed", "min_support", "n_channels", "noise"),
    [(True, 0, 1, 0.7), (True, 0, 1, 1.8), (False, 0, 1, 1.8), (True, 0.4, 2, 0.9)],
)
def test_ects_equals_a_naive_loop(relaxed, min_support, n_channels, noise):
    (values, targets), (new, _) = (noisy_curves(n, n_channels, noise) for n in (36, 20))
    labels = targets.labels.tolist()
    expected = naive_prediction_lengths(values, labels, relaxed, min_support)
    slaves, _ = trained(Ects(relaxed, min_support), values, targets)
    assert slaves.trusted_from.tolist() == expected
    assert min(expected) < LENGTH
    for series, decision in zip(new, decisions(slaves, new), strict=True):
        for length in range(1, LENGTH + 1):
            nearest = prefix_distances(series[None], values, length).argmin()
            if expected[nearest] <= length:
                break
        assert decision == (labels[nearest], length)


def test_a_copy_in_the_same_group_does_not_make_ects_sure():
    values, targets = noisy_curves(18)
    twice, _ = trained(Ects(), values.repeat(2, 1, 1), targets.repeat(2))
    assert twice.trusted_from.min() > 1
    apart, _ = trained(Ects(), values.repeat(2, 1, 1), Targets.plain(targets.labels.repeat(2), 3))
    assert apart.trusted_from.max() == 1


def window_distances(shapelet, series):
    width = shapelet.shape[-1]
    starts = range(series.shape[-1] - width + 1)
    return np.array([np.linalg.norm(series[:, s : s + width] - shapelet) for s in starts])


def naive_shapelets(series, labels, weights, k):
    ranked = []
    for (source, one), width in product(enumerate(series), range(3, 7)):
        for start in range(one.shape[-1] - width + 1):
            shapelet, same = one[:, start : start + width], labels == labels[source]
            profiles = [window_distances(shapelet, other) for other in series]
            least, end = np.array([(p.min(), p.argmin() + width) for p in profiles]).T
            threshold = least[~same].mean() - k * least[~same].std()
            if threshold > 0:
                covered = (least <= threshold) & same
                precision = weights[covered].sum() / weights[least <= threshold].sum()
                recall = (weights / np.cbrt(end))[covered].sum()
                utility = 2 * precision * recall / (precision + recall)
                ranked.append((utility, width, shapelet, threshold, labels[source], covered))
    chosen, done = [], np.zeros(len(series), bool)
    for *_, shapelet, threshold, label, covered in sorted(ranked, key=lambda r: (-r[0], -r[1])):
        if (covered & ~done).any():
            chosen.append((shapelet, threshold, label))
            done |= covered
    return chosen


@pytest.mark.parametrize(("n_channels", "snapshots"), [(1, range(1, 13)), (2, (2, 7, 12))])
def test_edsc_equals_a_naive_loop(n_channels, snapshots):
    (values, targets), (new, _) = (noisy_curves(n, n_channels) for n in (15, 30))
    lengths, new_lengths = (torch.randint(8, LENGTH + 1, (n,)) for n in (15, 30))
    targets = replace(targets, shares=UNEVEN)
    series = [one[:, :n].numpy() for one, n in zip(values, lengths, strict=True)]
    chosen = naive_shapelets(series, targets.labels.numpy(), targets.weights.numpy(), 2)
    slaves, _ = trained(
        Edsc(2, min_length=3, max_candidates=None), values, targets, lengths, snapshots
    )
    assert sorted(slaves.thresholds.tolist()) == pytest.approx(sorted(c[1] for c in chosen), 1e-3)

    found = decisions(slaves, new, new_lengths)
    for one, length, decision in zip(new.numpy(), new_lengths, found, strict=True):
        matches = [
            (start + shapelet.shape[-1], rank, label)
            for rank, (shapelet, threshold, label) in enumerate(chosen)
            for start in np.flatnonzero(window_distances(shapelet, one[:, :length]) <= threshold)
        ]
        end, _, label = min(matches, default=(None,) * 3)
        assert decision == (end and (label, min(s for s in snapshots if s >= end)))
    assert len(set(found)) > 3


def test_edsc_without_a_shapelet_says_the_class_of_the_largest_share():
    values, targets = noisy_curves(15)
    slaves, logits = trained(Edsc(k=1e6), values, replace(targets, shares=UNEVEN.flip(0)))
    assert decisions(slaves, values) == [None] * 15
    assert (logits.argmax(-1) == 2).all()


def test_edsc_samples_about_as_many_candidates_as_it_may(monkeypatch):
    tried, match = [], edsc.best_matches
    monkeypatch.setattr(edsc, "best_matches", lambda c, *a: tried.append(len(c)) or match(c, *a))
    trained(Edsc(max_candidates=300), *noisy_curves(90))
    assert sum(tried) == pytest.approx(300, rel=0.2)


def local_points(points, labels, label, query, k):
    own = points[labels == label]
    return own[np.linalg.norm(own - query, axis=1).argsort()[:k]]


@pytest.mark.parametrize(("project", "n_channels"), [(False, 1), (True, 1), (True, 2)])
def test_relclass_equals_a_naive_loop(project, n_channels):
    (values, targets), (new, _) = (noisy_curves(n, n_channels, 1.3) for n in (45, 12))
    slaves, _ = trained(RelClass(0.3, project), values, targets, snapshots=(2, 5, 7, 9, 11, 12))
    slaves.k = slaves.k.clamp_min(3)  # so that the variances differ
    flat, places, labels = (
        values.mT.flatten(1).numpy(),
        slaves.places.numpy(),
        targets.labels.numpy(),
    )
    mean, deviation = flat.mean(0), flat.std(0, ddof=1)
    axes = np.linalg.lstsq((flat - mean) / deviation, places)[0]
    covariance = 0.8 * np.corrcoef(flat.T) + 0.2 * np.eye(len(mean))
    assert axes.T @ axes == pytest.approx(np.eye(axes.shape[1]))

    def naive(series, n):
        gain = covariance[:, :n] @ np.linalg.inv(covariance[:n, :n])
        centre = gain @ ((series - mean) / deviation)[:n] @ axes
        spread = np.diag(axes.T @ (covariance - gain @ covariance[:n]) @ axes).round(12) ** 0.5
        reach = spread * norm.ppf((1 + 0.3 ** (1 / max(1, (spread > 0).sum()))) / 2)
        grid, costs = centre + np.linspace(-1, 1, 201)[:, None] * reach, []
        for label in range(3):
            near = local_points(places, labels, label, centre, int(slaves.k))
            costs.append(-norm.logpdf(grid, near.mean(0), (near.var(0, ddof=1) + 1e-4) ** 0.5))
        winner = int(np.argmin([cost[100].sum() for cost in costs]))
        worst = [(costs[winner] - costs[c]).max(0).sum() for c in range(3) if c != winner]
        return winner, max(worst) < 0

    found = decisions(slaves, new)
    for series, decision in zip(new.mT.flatten(1).numpy(), found, strict=True):
        verdicts = ((*naive(series, end * n_channels), end) for end in slaves.layout.snapshots)
        assert decision == next((label, end) for label, sure, end in verdicts if sure)
    assert len({end for _, end in found}) > 1


def test_the_projection_equals_a_naive_sum():
    points, labels = torch.randn(21, 5).double(), torch.arange(21) % 3
    scatter = np.zeros((5, 5))
    for i, label in product(range(21), range(3)):
        others, point = np.arange(21) != i, points[i].numpy()
        gap = point - local_points(points.numpy()[others], labels[others], label, point, 4).mean(0)
        scatter += float(0.9 * UNEVEN[label] - int(labels[i] == label)) * np.outer(gap, gap)
    distances = torch.cdist(points, points).fill_diagonal_(torch.inf)
    axes = discriminative_axes(points, distances, labels, UNEVEN, 4).numpy()
    assert axes.T @ scatter @ axes == pytest.approx(np.diag(np.linalg.eigvalsh(scatter)[::-1]))


def test_the_gaussian_process_is_a_logistic_regression_on_distances():
    (values, targets), (new, _) = noisy_curves(30, 2, 1.5), noisy_curves(9, 2, 1.5)
    targets = replace(targets, shares=UNEVEN)
    slaves, _ = trained(GaussianProcess(0.5), values, targets, snapshots=(4, 12))
    memory = slaves.new_memory(9, new)
    for snapshot, end in enumerate((4, 12)):
        oracle = LogisticRegression(C=0.5, fit_intercept=False, tol=1e-9, max_iter=2_000)
        oracle.fit(prefix_distances(values, values, end), targets.labels, targets.weights)
        logits = slaves.advance(new, whole(new), torch.arange(9), snapshot, memory)
        expected = oracle.predict_proba(prefix_distances(new, values, end))
        assert logits.softmax(-1).numpy() == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    "settings", [Ects(), Edsc(1), RelClass(), GaussianProcess(100, 2)], ids=str
)
def test_out_of_fold_logits_know_nothing_of_a_series_group(settings):
    values, targets = torch.randn(30, 1, LENGTH).double(), Targets.plain(torch.arange(30) % 3, 3)
    apart = Targets.plain(targets.labels.repeat(2), 3)
    leaked, honest = (
        trained(settings, values.repeat(2, 1, 1), t, snapshots=[12], oof=True)[1][0].argmax(-1)
        for t in (apart, targets.repeat(2))
    )
    labels = torch.arange(len(honest)) % 3
    honest, leaked = ((said == labels).double().mean() for said in (honest, leaked))
    assert honest < min(0.55, leaked - 0.1)
