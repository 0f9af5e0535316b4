"""The masters that come from papers, each against a naive loop or a library."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge
from sklearn.svm import SVC, OneClassSVM
from torch.nn.functional import one_hot

from teaser_torch import Calimera, Ecdire, Ecec, KernelSvdd, Regression, Svm, Threshold
from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.evidence import Evidence
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import Layout
from teaser_torch.model.masters.base import paper_features

LAYOUT = Layout((1, 2, 4, 6, 8, 10, 13, 16), 1, 3, "prefix", 1.0)
UNEVEN = torch.tensor([0.6, 0.3, 0.1], dtype=torch.float64)


def predictions(n=90, drift=0.6, shares=None):
    labels = torch.arange(n) % 3
    walk = (torch.randn(8, n, 3, dtype=torch.float64) + drift * one_hot(labels)).cumsum(0)
    targets = Targets.plain(labels, 3)
    targets = targets if shares is None else replace(targets, shares=shares)
    return Evidence(walk.softmax(-1), targets, torch.full((n,), 16), LAYOUT.ends(labels.device))


def fit(settings, evidence, **goal):
    masters = settings.build(LAYOUT)
    masters.fit(evidence, Draws(0, evidence.labels.device))
    masters.tune(evidence, Goal(**goal))
    return masters


def judge(masters, evidence):
    return masters(evidence.probabilities, evidence.previous).numpy()


def first_true(accepted):
    """Each series' deciding snapshot; the last one always decides."""
    return np.vstack([accepted[:-1], np.ones_like(accepted[0])]).argmax(0)


def harmonic_mean_of(stops, evidence):
    weights = evidence.weights.numpy()
    accuracy = np.average(evidence.correct.numpy()[stops, np.arange(len(stops))], weights=weights)
    saved = 1 - np.average(np.array(LAYOUT.snapshots)[stops] / 16, weights=weights)
    return 2 * accuracy * saved / (accuracy + saved)


def test_the_published_master_stops_as_the_authors_code_does():
    evidence, unseen = predictions(), predictions()
    spheres = [
        OneClassSVM(nu=0.3, gamma=1, tol=1e-9).fit(features[correct, 1:])
        for features, correct in zip(
            paper_features(evidence.probabilities), evidence.correct, strict=True
        )
    ]

    def naive_stops(evidence, v):
        features = paper_features(evidence.probabilities)[..., 1:]
        inside = [s.decision_function(f) > -1e-4 for s, f in zip(spheres, features, strict=True)]
        stops = []
        for series, said in enumerate(evidence.predicted.T.tolist()):
            label, count = None, 0
            for snapshot in range(2, 8):  # the first two hold fewer than 3 points
                if inside[snapshot][series]:
                    label, count = said[snapshot], count + 1 if said[snapshot] == label else 1
                if count >= v:
                    break
            stops.append(snapshot)
        return np.array(stops)

    v = max(range(2, 6), key=lambda v: harmonic_mean_of(naive_stops(evidence, v), evidence))
    stops = first_true(judge(fit(KernelSvdd(nu=0.3), evidence), unseen) >= 0)
    assert stops.tolist() == naive_stops(unseen, v).tolist()
    assert len(set(stops)) > 3


def test_a_master_with_a_tally_refuses_to_start_in_the_middle():
    evidence = predictions()
    with pytest.raises(ValueError, match="every snapshot from the first"):
        fit(KernelSvdd(), evidence)(evidence.probabilities[2:], evidence.previous[2:], slice(2, 8))


def test_two_class_masters_weigh_classes_as_scikit_learn_does():
    evidence = predictions(shares=UNEVEN)
    x, weights = paper_features(evidence.probabilities)[2].numpy(), evidence.weights.numpy()
    y = 2 * evidence.correct[2].numpy() - 1
    svm = SVC(gamma=1, tol=1e-9).fit(x, y, weights).decision_function(x)
    assert judge(fit(Svm(), evidence), evidence)[2] == pytest.approx(svm, abs=1e-3)
    ridge = Ridge(0.1).fit(x, y, weights).predict(x)
    assert judge(fit(Regression(), evidence), evidence)[2] == pytest.approx(ridge)


@pytest.mark.parametrize("shares", [None, UNEVEN])
@pytest.mark.parametrize("measure", ["margin", "probability"])
def test_the_threshold_is_about_the_best_of_all(measure, shares):
    evidence = predictions(30, shares=shares)
    second, first = np.moveaxis(np.sort(evidence.probabilities.numpy())[..., -2:], -1, 0)
    confidence = first - second if measure == "margin" else first
    best = max(harmonic_mean_of(first_true(confidence >= c), evidence) for c in confidence.ravel())
    scores = judge(fit(Threshold(measure=measure), evidence), evidence)
    assert np.ptp(scores - confidence) < 1e-12
    assert harmonic_mean_of(first_true(scores >= 0), evidence) == pytest.approx(best, abs=0.005)


def test_ecec_fuses_the_reliability_of_every_prediction_so_far():
    evidence, unseen = predictions(shares=UNEVEN), predictions(12)
    masters = fit(Ecec(smoothing=0.3), evidence)
    confidence = 1 - np.exp(-judge(masters, unseen) - masters.level.item())
    for now, series in np.ndindex(8, 12):
        label, doubt = unseen.predicted[now, series], 1
        for then in range(now + 1):
            alike = evidence.weights * (evidence.predicted[then] == unseen.predicted[then, series])
            doubt *= 1 - (alike[evidence.labels == label].sum() + 0.1) / (alike.sum() + 0.3)
        assert confidence[now, series] == pytest.approx(1 - doubt)


def test_calimera_is_backward_induction_with_kernel_ridge():
    evidence, unseen = predictions(shares=UNEVEN), predictions()

    def features(probabilities):
        scores = 2 * probabilities.numpy() - 1
        second, first = np.sort(scores)[:, -2:].T
        return np.c_[scores, first - second, first]

    ours = judge(fit(Calimera(), evidence, delay_cost=0.7), unseen)
    cost = 1 - evidence.probabilities.numpy().max(-1) + 0.7 * evidence.elapsed.numpy()
    for now in range(6, -1, -1):
        x, oracle = features(evidence.probabilities[now]), KernelRidge(kernel="rbf")
        oracle.fit(x, cost[now + 1] - cost[now], evidence.weights.numpy())
        assert ours[now] == pytest.approx(oracle.predict(features(unseen.probabilities[now])))
        cost[now] = np.where(oracle.predict(x) < 0, cost[now + 1], cost[now])


def test_calimera_chooses_the_delay_cost_that_serves_the_goal():
    evidence = predictions()
    chosen, *fixed = (
        harmonic_mean_of(
            first_true(judge(fit(Calimera(), evidence, **goal), evidence) >= 0), evidence
        )
        for goal in ({}, {"delay_cost": 1 / 32}, {"delay_cost": 1}, {"delay_cost": 8})
    )
    assert chosen >= max(fixed)
    assert chosen > fixed[0]


@pytest.mark.parametrize("lasting", [False, True])
@pytest.mark.parametrize("share", [0.8, 1.0])
def test_ecdire_waits_for_a_safe_time_and_a_margin(share, lasting):
    evidence, unseen = predictions(45, 0.4), predictions(drift=0.4)
    correct, labels = evidence.correct.numpy(), evidence.labels.numpy()
    safe_from = []
    for label in range(3):
        recall = correct[:, labels == label].mean(1)
        enough = recall >= share * recall[-1] - 1e-9
        safe_from.append(next(s for s in range(8) if (enough[s:].all() if lasting else enough[s])))
    margin, new_margin = (paper_features(e.probabilities)[..., -1] for e in (evidence, unseen))
    accepted = judge(fit(Ecdire(recall_share=share, lasting=lasting), evidence), unseen) >= 0
    for now, series in np.ndindex(8, 90):
        label = int(unseen.predicted[now, series])
        due = now >= safe_from[label] and (now in safe_from or now > max(safe_from))
        least = margin[now][correct[now] & (labels == label)].min()
        assert accepted[now, series] == (due and new_margin[now, series] >= least)
    assert 0 < accepted.mean() < 1


def test_ecdire_never_accepts_a_class_that_ends_below_chance():
    evidence = predictions()
    probabilities = evidence.probabilities.clone()
    probabilities[-1, :, 0] = 0
    evidence = replace(evidence, probabilities=probabilities)
    accepted = judge(fit(Ecdire(), evidence), evidence) >= 0
    assert set(evidence.predicted.numpy()[accepted]) == {1, 2}
