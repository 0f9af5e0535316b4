"""What a finished model should tell its user before they rely on it."""

import numpy as np
import torch

from teaser_torch.data.user_warnings import NeglectedClassWarning, warn
from teaser_torch.model.goals.evidence import Evidence
from teaser_torch.model.stopping import ROUNDING
from teaser_torch.model.teaser import Teaser

_RECOGNISED = 0.6  # the recall from which the last snapshot counts as knowing a class
_KEPT = 0.5  # a class is given up below this share of that recall, and of the accuracy
_FEWEST_LOST = 3  # series; fewer may be chance
_MOST_NAMED = 5


def review_fit(model: Teaser, classes: np.ndarray) -> None:
    """A fit that misses its goal still gives a model."""
    if miss := missed_goal(model, classes):
        warn(f"{miss} The model uses that closest point.")
    review(model, classes)


def review(model: Teaser, classes: np.ndarray) -> None:
    """Give every warning that the model's goal and training record call for."""
    if model.choice.guess.numel():
        warn(
            f"This model names {classes.tolist()[int(model.choice.guess)]!r} for every series, at "
            "the first snapshot. The training series cannot show that any learned rule costs "
            "less, since one more miss of a dear class would outweigh its gain. Add series of "
            "that class, or check error_cost and delay_cost."
        )
        return
    if model.has_fixed_rule:
        points = model.layout.snapshots[int(model.fixed_snapshot)]
        warn(
            "There are too few series (or groups) of each class to estimate how reliable the "
            f"model is, so it always decides after {points} points, and its expected accuracy is "
            "NaN. With two or more of each class, and six in all, it learns when to stop."
        )
        return
    if not model.goal.is_harmonic_mean and not model.master.out_of_fold:
        warn(
            "This master learns from training probabilities, so new series may miss the goal by "
            "far. Fit it with out_of_fold=True."
        )
    evidence = model.evidence
    if absent := [repr(label) for label in classes[evidence.absent.cpu().numpy()].tolist()]:
        warn(
            f"Training could hold out no series of class {_some(absent)}: a class needs at least "
            "two distinct series, in different groups. Its recall is unknown, and no goal "
            "covers it."
        )
    if model.goal.error_cost is None:  # which says what each class is worth
        warn_of_neglect(model, evidence, classes)


def warn_of_neglect(model: Teaser, evidence: Evidence, classes: np.ndarray) -> None:
    if neglected := _neglected(model, evidence, classes):
        remedy = "Set min_recall=0.9 (for all classes, or a dict by label)"
        if model.goal.min_recall is not None:
            remedy = "Raise min_recall for it"
        elif model.goal.class_weight is None:
            remedy += " or class_weight='balanced'"
        warn(
            f"The model gives up class {_some(neglected)}. {remedy}; retune takes it too.",
            NeglectedClassWarning,
        )


def missed_goal(model: Teaser, classes: np.ndarray) -> str | None:
    """What can be reached instead, if the model misses its goal on the training record."""
    goal = model.goal
    if goal.is_harmonic_mean or goal.is_a_cost:
        return None
    if goal.min_recall is not None and not model.has_fixed_rule:
        return _missed_recall(model, classes)
    accuracy, earliness = model.estimate()[1].tolist()
    if goal.min_accuracy is not None and accuracy < goal.min_accuracy - ROUNDING:
        return (
            f"min_accuracy={goal.min_accuracy} is out of reach: the highest accuracy on the "
            f"training data is {accuracy:.4f}, at an earliness of {earliness:.4f}."
        )
    if goal.max_earliness is not None and earliness > goal.max_earliness + ROUNDING:
        return (
            f"max_earliness={goal.max_earliness} is out of reach: the lowest earliness on the "
            f"training data is {earliness:.4f}, at an accuracy of {accuracy:.4f}. "
            "An earlier first snapshot would lower it."
        )
    return None


def _missed_recall(model: Teaser, classes: np.ndarray) -> str | None:
    evidence = model.evidence
    waiting = model.outcome(evidence, model.prior.new_tensor(torch.inf))
    reached = model.outcome(evidence)
    if min(model.goal.shortfall(reached), model.goal.shortfall(waiting)) <= ROUNDING:
        return None
    floors = model.goal.floors(reached.recall).tolist()
    short = [
        f"{label!r} has {recall:.3f} in place of {floor:g}"
        for label, recall, floor in zip(
            classes.tolist(), reached.recall.tolist(), floors, strict=True
        )
        if recall < floor - ROUNDING
    ]
    return f"min_recall is out of reach on the training data: at best, class {_some(short)}."


def _neglected(model: Teaser, evidence: Evidence, classes: np.ndarray) -> list[str]:
    """The classes given up, worst first. The last snapshot is also read with even odds."""
    reached, targets = model.outcome(evidence), evidence.targets
    recall = reached.recall
    shares = model.goal.shares(model.prior)
    guesses = torch.stack([evidence.final, evidence.final / shares]).argmax(-1)
    in_the_end = ((guesses == targets.labels).double() @ evidence.class_means).amax(0)
    n_lost = (in_the_end - recall) * targets.counts * targets.n_distinct / len(targets)
    given_up = (in_the_end >= _RECOGNISED) & (recall < _KEPT * in_the_end.minimum(reached.accuracy))
    given_up &= n_lost >= _FEWEST_LOST - ROUNDING
    found = zip(recall.tolist(), in_the_end.tolist(), range(len(classes)), strict=True)
    return [
        f"{classes.tolist()[c]!r} (it finds {early:.0%}, where whole series reveal {late:.0%})"
        for (early, late, c), lost in sorted(zip(found, given_up.tolist(), strict=True))
        if lost
    ]


def _some(items: list[str]) -> str:
    more = len(items) - _MOST_NAMED
    return ", ".join(items[:_MOST_NAMED]) + f" and {more:,} more" * (more > 0)
