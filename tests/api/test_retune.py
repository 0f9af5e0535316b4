import numpy as np
import pytest

from teaser_torch import KernelSvdd, TeaserClassifier


@pytest.mark.parametrize("limit", [0.25, 0.5])
@pytest.mark.parametrize(
    "master", ["svdd", KernelSvdd(out_of_fold=True), "svm", "regression"], ids=str
)
def test_max_earliness(fitted, master, waves, limit):
    retuned = fitted("dilated_weasel", master).retune(max_earliness=limit)
    assert retuned.training_metrics_.earliness <= limit + 1e-9
    assert retuned.evaluate(*waves[2:]).earliness <= limit + 0.15
    assert retuned.get_params()["max_earliness"] == limit


def test_a_goal_on_training_probabilities_warns(fitted):
    with pytest.warns(UserWarning, match="out_of_fold=True"):
        fitted("weasel", "kernel_svdd").retune(max_earliness=0.5)


def test_min_accuracy(fitted, waves):
    lax, strict = (fitted().retune(min_accuracy=goal) for goal in (0.5, 0.9))
    assert strict.training_metrics_.accuracy >= 0.9 - 1e-9
    lax, strict = lax.evaluate(*waves[2:]), strict.evaluate(*waves[2:])
    assert strict.accuracy > 0.8 > lax.accuracy
    assert strict.earliness > lax.earliness


def test_a_higher_delay_cost_decides_sooner(fitted, waves):
    earliness = [fitted().retune(delay_cost=c).evaluate(*waves[2:]).earliness for c in (0.1, 2, 50)]
    assert earliness[0] > earliness[1] >= earliness[2] == pytest.approx(1 / 6)


def test_retuning_shares_the_slaves_and_leaves_the_original(fitted, waves, assert_same):
    before = fitted().decide(waves[2])
    retuned = fitted().retune(delay_cost=50)
    assert retuned._model.slaves is fitted()._model.slaves
    assert fitted().delay_cost is None
    assert_same(fitted().decide(waves[2]), before)
    assert_same(retuned.retune().decide(waves[2]), before)


def test_a_goal_at_fit_time_equals_retuning_a_loaded_model(
    small, fitted, waves, tmp_path, assert_same
):
    fitted().save(tmp_path / "model.pt")
    retuned = TeaserClassifier.load(tmp_path / "model.pt", "cpu").retune(max_earliness=0.3)
    assert_same(retuned.decide(waves[2]), small(max_earliness=0.3).fit(*waves[:2]).decide(waves[2]))


def test_a_goal_out_of_reach_says_what_can_be_reached(small, fitted, waves):
    with pytest.raises(ValueError, match=r"lowest earliness on the training data is 0\.1667"):
        fitted().retune(max_earliness=0.01)
    with pytest.warns(UserWarning, match="highest accuracy on the training data is 0"):
        small(min_accuracy=0.99).fit(waves[0], np.arange(60) % 2)


@pytest.mark.parametrize("goal", [{}, {"max_earliness": 0.3}], ids=str)
@pytest.mark.parametrize("master", ["threshold", "ecec", KernelSvdd(out_of_fold=True)], ids=str)
def test_another_master_equals_a_separate_fit(small, fitted, waves, tmp_path, master, goal):
    fitted().retune(master=master, **goal).save(tmp_path / "model.pt")
    retuned = TeaserClassifier.load(tmp_path / "model.pt", "cpu")
    separate = small(master=master, **goal).fit(*waves[:2])
    assert np.array_equal(retuned.predict_proba(waves[2]), separate.predict_proba(waves[2]))
    assert retuned.training_metrics_ == separate.training_metrics_
    assert (retuned.master, fitted().master) == (master, "svdd")


def test_a_master_that_needs_other_predictions_is_refused(fitted):
    with pytest.raises(ValueError, match=r"out_of_fold=True\. Give the new master"):
        fitted().retune(master=KernelSvdd(out_of_fold=False))
