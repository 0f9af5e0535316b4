from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.linear_model import Ridge
from sklearn.svm import SVC, OneClassSVM
from torch.func import functional_call
from torch.nn.functional import one_hot

from teaser_torch import KernelSvdd, Regression, Svdd, Svm
from teaser_torch.model.calibration import Calibration
from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.evidence import Evidence
from teaser_torch.model.goals.expectation import Expectation, chance_of_waiting
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.goals.outcome import harmonic_mean, outcome
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import Layout
from teaser_torch.model.masters.base import Masters, paper_features
from teaser_torch.model.masters.head import distances, uncertainties
from teaser_torch.model.masters.svdd import _Problem, one_class_radius
from teaser_torch.model.stopping import StoppingRule, streaks

LAYOUT = Layout((2, 5, 8, 12), 1, 3, "prefix", 1.0)


def made_up(n=150):
    """Predictions that grow surer with each snapshot."""
    labels = torch.arange(n) % 3
    steps = torch.randn(4, n, 3, dtype=torch.float64) + 0.9 * one_hot(labels)
    ends = LAYOUT.ends(labels.device)
    return Evidence(
        steps.cumsum(0).softmax(-1), Targets.plain(labels, 3), torch.full((n,), 12), ends
    )


def trained(settings, evidence):
    masters = settings.build(LAYOUT)
    masters.fit(evidence, Draws(0, evidence.labels.device))
    masters.tune(evidence, Goal())
    return masters


def scores(masters, evidence):
    return masters(evidence.probabilities, evidence.previous)


def expectation(evidence):
    values = torch.stack([evidence.correct.double(), evidence.elapsed], -1)
    return Expectation(values, evidence.forced, evidence.weights / len(evidence.weights))


def test_a_rule_that_is_certain_expects_its_outcome():
    evidence, stop = (
        replace(made_up(60), lengths=torch.randint(1, 16, (60,))),
        torch.rand(4, 60) < 0.3,
    )
    expected = outcome(stop, evidence)
    means = expectation(evidence)(stop.cumsum(0) == 0)
    assert means.tolist() == pytest.approx([float(expected.accuracy), float(expected.earliness)])


@pytest.mark.parametrize(
    "goal", [Goal(), Goal(min_accuracy=0.8), Goal(min_recall=0.7), Goal(delay_cost=0.5)], ids=repr
)
def test_folds_that_are_fitted_together_equal_folds_that_are_fitted_apart(goal):
    evidence = replace(made_up(), lengths=torch.randint(4, 16, (150,)))
    evidence = replace(
        evidence, targets=replace(evidence.targets, shares=torch.tensor([0.5, 0.3, 0.2]).double())
    )
    draws, masters = Draws(0, evidence.labels.device), Svdd().build(LAYOUT)
    kept = ~evidence.targets.folds(draws, 5)
    apart = Masters.scores_by_fold(masters, evidence, goal, kept, draws)
    torch.testing.assert_close(
        masters.scores_by_fold(evidence, goal, kept, draws), apart, atol=2e-3, rtol=0
    )
    assert (apart[0] - apart[1]).abs().max() > 0.01


def test_the_head_passes_gradcheck_through_to_the_expected_harmonic_mean():
    evidence = made_up(9)
    masters = trained(Svdd(), evidence)
    names, values = zip(*masters.named_parameters(), strict=True)

    def expected_hm(probabilities, *values):
        inputs = (probabilities, evidence.previous)
        score = functional_call(masters, dict(zip(names, values, strict=True)), inputs)
        return harmonic_mean(*expectation(evidence)(chance_of_waiting(score / 2)))

    inputs = [x.clone().requires_grad_() for x in (evidence.probabilities, *values)]
    assert torch.autograd.gradcheck(expected_hm, inputs)


@pytest.mark.parametrize("nu", [0.05, 0.3, 0.7])
def test_the_one_class_stage_leaves_about_nu_outside_and_is_the_soft_boundary_optimum(nu):
    evidence = made_up()
    uncertainty = uncertainties(evidence.probabilities, evidence.previous)
    distance = distances(uncertainty, uncertainty.new_zeros(3))[evidence.correct]
    radius = one_class_radius(distance, (distance > -1)[None], torch.tensor([nu]))[0, 0]
    assert (distance > radius).double().mean() == pytest.approx(nu, abs=0.01)

    def objective(r):
        return float(r**2 + (distance**2 - r**2).relu().mean() / nu)

    assert objective(radius) == pytest.approx(min(map(objective, distance)), rel=1e-3)


def test_the_second_start_waits_even_if_the_first_snapshot_is_the_best_fixed_one():
    evidence = made_up()
    evidence = replace(evidence, probabilities=evidence.probabilities[:1].expand(4, -1, -1))
    starts = _Problem(
        Svdd().build(LAYOUT).head, evidence, Goal(), torch.ones(1, 150).bool()
    ).starts()
    assert starts["opening"][:, 0].tolist() == [0, 1]


def test_gradient_steps_improve_on_the_one_class_start():
    evidence = made_up(400)
    start, tuned = (
        outcome(scores(trained(Svdd(steps=steps), evidence), evidence) >= 0, evidence)
        for steps in (0, 30)
    )
    assert harmonic_mean(tuned.accuracy, tuned.earliness) > harmonic_mean(
        start.accuracy, start.earliness
    )


@pytest.mark.parametrize(("nu", "gamma"), [(0.05, 1.0), (0.05, 20.0), (0.4, 5.0)])
def test_kernel_svdd_accepts_what_the_one_class_svm_does(nu, gamma):
    evidence, unseen = made_up(), made_up()
    ours = scores(
        trained(KernelSvdd(nu=nu, gamma=gamma, reading="paper"), evidence), unseen
    ).numpy()
    for snapshot in range(4):
        inliers = paper_features(evidence.probabilities)[snapshot, evidence.correct[snapshot]]
        oracle = OneClassSVM(nu=nu, gamma=gamma, tol=1e-9).fit(inliers)
        theirs = oracle.decision_function(paper_features(unseen.probabilities)[snapshot])
        clear = np.abs(theirs) > 2e-3
        assert clear.mean() > 0.7
        assert ((ours[snapshot] >= 0) == (theirs >= 0))[clear].all()
        assert ours[snapshot] * nu * len(inliers) == pytest.approx(theirs, abs=2e-3)


def test_kernel_svdd_is_differentiable_in_its_input():
    masters, unseen = trained(KernelSvdd(reading="paper"), made_up(30)), made_up(3)
    probabilities = unseen.probabilities.requires_grad_()
    assert torch.autograd.gradcheck(lambda p: masters(p, p), probabilities)


@pytest.mark.parametrize(
    ("settings", "oracle"),
    [
        (
            Svm(c=3, gamma=2),
            lambda x, y: SVC(C=3, gamma=2, tol=1e-9).fit(x, y).decision_function(x),
        ),
        (Regression(l2=0.5), lambda x, y: Ridge(0.5).fit(x, y).predict(x)),
    ],
)
def test_two_class_masters_match_scikit_learn(settings, oracle):
    evidence = made_up()
    ours = scores(trained(settings, evidence), evidence)
    for s, features in enumerate(paper_features(evidence.probabilities).numpy()):
        expected = oracle(features, 2 * evidence.correct[s].numpy() - 1)
        assert ours[s].numpy() == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("settings", [KernelSvdd(reading="paper"), Svm(), Regression()], ids=repr)
def test_snapshots_with_no_correct_or_no_wrong_prediction(settings):
    evidence = made_up()
    probabilities = evidence.probabilities.clone()
    for snapshot, said in enumerate([(evidence.labels + 1) % 3, evidence.labels]):
        probabilities[snapshot] = (probabilities[snapshot] + 2 * one_hot(said)) / 3
    evidence = replace(evidence, probabilities=probabilities)
    accepted = scores(trained(settings, evidence), evidence) >= 0
    assert not accepted[0].any()
    assert accepted[1].double().mean() >= 0.95


def test_streaks_and_their_outcome_equal_a_naive_loop():
    evidence = replace(made_up(60), lengths=torch.randint(1, 16, (60,)))
    accepted = torch.rand(4, 60) < 0.7
    for needed in (1, 2, 3):
        correct, elapsed = [], []
        for i, length in enumerate(evidence.lengths.tolist()):
            run, last = 0, None
            for snapshot, end in enumerate(LAYOUT.snapshots):
                label = evidence.predicted[snapshot, i]
                run, last = (run * (label == last) + 1) * accepted[snapshot, i], label
                if run >= needed or end >= length:
                    break
            correct.append(label == evidence.labels[i])
            elapsed.append(min(end, length) / length)
        result = outcome(streaks(accepted, evidence.predicted) >= needed, evidence)
        assert (result.accuracy, result.earliness) == pytest.approx(
            (np.mean(correct), np.mean(elapsed))
        )


def test_the_streak_is_chosen_by_harmonic_mean():
    evidence = made_up()
    probabilities = one_hot(evidence.labels).double().repeat(4, 1, 1)
    probabilities[0] = probabilities[0].roll(1, -1)  # all wrong at first, then all correct
    rule = StoppingRule()
    chosen = rule.fit(
        torch.ones(4, 150).double(), replace(evidence, probabilities=probabilities), Goal(), 5
    )
    assert (rule.streak, rule.threshold) == (2, 0)
    assert [chosen.accuracy, chosen.earliness] == pytest.approx([1, 8 / 12])


def test_calibration_finds_each_snapshots_temperature():
    logits = 2 * torch.randn(3_000, 3)
    labels = logits.softmax(-1).multinomial(1)[:, 0]
    calibration = Calibration(replace(LAYOUT, snapshots=(1, 2)))
    calibration.fit(torch.stack([logits * 4, logits / 2]), Targets.plain(labels, 3))
    assert calibration.sharpness.flatten().tolist() == pytest.approx([0.25, 2], rel=0.15)
