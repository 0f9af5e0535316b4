from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.optimize import minimize

from teaser_torch.model.calibration import Calibration
from teaser_torch.model.goals.cross_fitting import on_scale_of
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import Layout
from teaser_torch.model.slaves import blending
from teaser_torch.model.slaves.blending import Source, fit_blend


def noisy(labels, strength, n_snapshots=1):
    """Logits that are calibrated when multiplied by `strength`."""
    truth = torch.eye(int(labels.max()) + 1)[labels]
    return strength * truth + torch.randn(n_snapshots, *truth.shape)


def blended(logits, targets, judged=None):
    sources = [Source(one, 0.6, 0.3) for one in logits]
    return fit_blend(sources, targets, targets.counts > 0 if judged is None else judged)


def applied(blend, logits):
    return (torch.stack(logits) * blend.weights[..., None, None]).sum(0) + blend.bias[:, None]


@pytest.mark.parametrize("n_classes", [2, 5, 40])
def test_one_snapshot_has_the_posterior_mode_that_scipy_finds(n_classes):
    labels = torch.cat([torch.arange(200) % n_classes, torch.zeros(40).long()])
    logits, targets = [noisy(labels, 2.5), noisy(labels, 0.7)], Targets.plain(labels, n_classes)
    offset = targets.shares.log()
    inputs = torch.stack(logits)[:, 0].double() - offset
    covariance = 0.3**2 * torch.eye(2) + (0.6 * blending._COMMON_DEVIATION) ** 2

    def joint(values):
        return torch.tensordot(values[:2], inputs, 1) + offset + values[2:]

    def loss(values):
        values = torch.tensor(values)
        away = values[:2] - 0.6
        prior = away @ covariance.double().inverse() @ away
        prior += (values[2:] / blending._BIAS_DEVIATION).square().sum()
        return float(prior / 2 - joint(values).log_softmax(1)[range(240), labels].sum())

    expected = joint(torch.tensor(minimize(loss, np.zeros(2 + n_classes)).x)).softmax(-1)
    found = applied(blended(logits, targets), logits)[0].softmax(-1)
    assert found.numpy() == pytest.approx(expected.numpy(), abs=0.01)


def test_the_blend_follows_the_source_that_knows_and_never_inverts_one():
    labels = torch.arange(600) % 3
    logits = [noisy(labels, strength, 4) for strength in (0, 2, -1)]
    noise, knowing, misleading = blended(logits, Targets.plain(labels, 3)).weights
    assert knowing.tolist() == pytest.approx([2] * 4, abs=0.35)
    assert noise.max() < 0.25
    assert misleading.tolist() == pytest.approx([0] * 4, abs=1e-5)


def test_where_no_source_knows_anything_the_classes_get_their_shares():
    labels = (torch.arange(500) < 100).long()
    logits = [3 * noisy(labels, 0, 3) for _ in range(2)]
    chances = applied(blended(logits, Targets.plain(labels, 2)), logits).softmax(-1)
    assert (chances[..., 1] - 0.2).abs().mean() < 0.04


def test_a_class_that_shows_only_at_the_last_snapshot_is_named_there():
    labels = torch.arange(40) % 2
    logits = [torch.cat([torch.zeros(9, 40, 2), noisy(labels, 6)]) for _ in range(2)]
    chances = applied(blended(logits, Targets.plain(labels, 2)), logits).softmax(-1)
    assert chances[-1, range(40), labels].mean() > 0.95


@pytest.mark.parametrize("group_size", [1, 4])
def test_its_own_logits_are_no_better_than_those_for_new_series(group_size):
    """The series of a group are copies, and each snapshot has other noise."""
    labels, fresh = torch.arange(48) % 8, torch.arange(4_000) % 8
    groups = torch.arange(48).repeat(group_size)
    logits = [noisy(labels, 0.5, 60)[:, groups] for _ in range(3)]
    targets = replace(Targets.plain(labels[groups], 8), groups=groups, n_distinct=48)
    blend, new = blended(logits, targets), [noisy(fresh, 0.5, 60) for _ in range(3)]

    def loss(logits, labels):
        return -logits.log_softmax(-1)[:, range(len(labels)), labels].mean()

    truth = loss(applied(blend, new), fresh)
    optimism = truth - loss(applied(blend, logits), targets.labels)
    assert (truth - loss(blend.logits, targets.labels)).abs() < optimism / 2


def test_sources_that_mislead_leave_chance_and_not_the_opposite_of_the_truth():
    labels = torch.arange(40) % 2
    blend = blended([noisy(labels, -2, 5) for _ in range(2)], Targets.plain(labels, 2))
    assert blend.logits.softmax(-1).numpy() == pytest.approx(0.5, abs=1e-4)


def test_a_class_that_no_fold_could_name_is_neither_pushed_up_nor_down():
    labels = torch.arange(300) % 3
    logits = [noisy(labels, 2) for _ in range(2)]
    for one in logits:
        one[:, labels == 2, 2] = -8
    blend = blended(logits, Targets.plain(labels, 3), torch.tensor([True, True, False]))
    assert blend.weights.min() > 1
    assert (blend.bias[0, 2] - blend.bias[0, :2].mean()).abs() < 0.05


@pytest.mark.parametrize(("n_series", "scale", "tolerance"), [(30, 1, 0.12), (2_000, 4, 0.15)])
def test_calibration_leaves_calibrated_logits_alone_and_mends_others(n_series, scale, tolerance):
    labels = torch.arange(n_series) % 2
    calibration = Calibration(Layout(tuple(range(1, 21)), 1, 2, "none", 1.0))
    calibration.fit(scale * noisy(labels, 1, 20), Targets.plain(labels, 2))
    assert (calibration.sharpness * scale).log().abs().median() < tolerance


def test_scores_on_another_scale_stop_the_same_series_once_converted():
    like = torch.randn(8, 50).double()
    converted = on_scale_of(like, (3 * like).exp() + 5)
    assert converted.cummax(0).values.equal(like.cummax(0).values)
