from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.linear_model import LogisticRegression

from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.slaves.logistic import INTERCEPT_SQUARE, Logistic, Standardisation
from teaser_torch.ops.features import DenseFeatures

L2 = 0.01


def one_expert(bags):
    return [DenseFeatures(bags.transpose(0, 1))]


def problem(n_classes):
    labels = torch.arange(36) % n_classes
    return torch.rand(36, 3, 50) + 0.3 * torch.rand(n_classes, 3, 50)[labels], labels


def oracle(bags, labels, train, l2=L2, weights=None):
    """scikit-learn's probabilities for one snapshot, on the same features and objective."""
    centred = bags.double().numpy() - bags.double().numpy().mean(0)
    scaled = centred / np.sqrt((centred**2).sum(1).mean())
    features = np.column_stack([scaled, np.full(len(bags), INTERCEPT_SQUARE**0.5)])
    # With two classes it keeps one weight vector, the difference of ours.
    c = (2 if labels.max() == 1 else 1) / l2
    model = LogisticRegression(C=c, fit_intercept=False, tol=1e-10, max_iter=5_000)
    return model.fit(features[train], labels[train], weights).predict_proba(features)


@pytest.mark.parametrize("n_classes", [2, 4])
def test_slaves_and_their_folds_match_scikit_learn(n_classes):
    bags, labels = problem(n_classes)
    folds = torch.stack([Draws(seed, bags.device).folds(labels, 3) for seed in (0, 1)])
    logistic = Logistic(n_classes, L2, steps=20)
    out_of_fold = (
        logistic.fit(one_expert(bags), Targets.plain(labels, n_classes), folds)
        .softmax(-1)
        .view(3, 2, 36, -1)
    )
    for snapshot in range(3):
        features = bags[:, snapshot]
        whole = oracle(features, labels, np.ones(36, bool))
        assert logistic(features, snapshot).softmax(-1).numpy() == pytest.approx(whole, abs=2e-3)
        for round_, fold in np.ndindex(2, 3):
            held_out = folds[round_, fold].numpy()
            expected = oracle(features, labels, ~held_out)[held_out]
            assert out_of_fold[snapshot, round_, held_out].numpy() == pytest.approx(
                expected, abs=5e-3
            )


@pytest.mark.parametrize("aligned", [False, True])
def test_an_early_slave_borrows_only_where_the_last_one_knows_its_patterns(aligned):
    labels, pattern = torch.arange(460) % 2, torch.randn(2, 2, 100)
    if not aligned:
        pattern[:, 0] = pattern[:, 1]
    bags = torch.randn(460, 2, 100) + pattern[labels] * torch.tensor([[0.15], [2.0]])
    accuracy = []
    for borrow in (False, True):
        logistic = Logistic(2, L2, steps=20, borrow=borrow)
        folds = Draws(0, bags.device).folds(labels[:40], 5)[None]
        logistic.fit(one_expert(bags[:40]), Targets.plain(labels[:40], 2), folds)
        accuracy.append((logistic(bags[40:, 0], 0).argmax(-1) == labels[40:]).float().mean())
    gain = accuracy[1] - accuracy[0]
    assert gain > -0.05 if aligned else gain > 0.04


def test_stopping_short_warns_with_the_residual():
    bags, labels = problem(4)
    with pytest.warns(UserWarning, match="after 1 steps with a residual"):
        Logistic(4, L2, steps=1).fit(one_expert(bags), Targets.plain(labels, 4))


def test_identical_bags_give_the_class_shares():
    logistic = Logistic(2, L2, steps=20)
    logistic.fit(
        one_expert(torch.full((40, 1, 5), 0.3)), Targets.plain((torch.arange(40) < 10).long(), 2)
    )
    assert logistic(torch.rand(1, 5), 0).softmax(-1)[0].tolist() == pytest.approx(
        [0.75, 0.25], abs=0.01
    )


def test_folds_are_stratified():
    labels = torch.arange(60) % 3
    masks = Draws(0, labels.device).folds(labels, 5)
    assert masks.sum(0).tolist() == [1] * 60
    folds = masks.long().argmax(0)
    assert (labels * 5 + folds).bincount().tolist() == [4] * 15


def test_weights_count_as_repeats_do_in_scikit_learn():
    bags, labels = problem(4)
    targets = replace(Targets.plain(labels, 4), shares=torch.tensor([0.7, 0.1, 0.1, 0.1]).double())
    logistic = Logistic(4, 1.0, steps=20)
    logistic.fit(one_expert(bags), targets)
    expected = oracle(bags[:, 0], labels, np.ones(36, bool), 1.0, np.where(labels, 0.4, 2.8))
    assert logistic(bags[:, 0], 0).softmax(-1).numpy() == pytest.approx(expected, abs=2e-3)


def test_the_gram_matrix_is_of_bags_with_a_mean_squared_length_of_1():
    bags, gram = torch.rand(2, 33, 20), torch.empty(2, 33, 33)
    Standardisation.measure(DenseFeatures(bags), gram)
    centred = bags - bags.mean(1, keepdim=True)
    scaled = centred / centred.square().sum(2, keepdim=True).mean(1, keepdim=True).sqrt()
    torch.testing.assert_close(gram, scaled @ scaled.mT + INTERCEPT_SQUARE)
