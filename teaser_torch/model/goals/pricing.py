"""Evidence under the user's costs, and whether it shows a learned rule to beat a blind guess."""

from dataclasses import replace

import torch
from torch import Tensor

from teaser_torch.model.goals.costs import Choice, Costs, cost_of_missing
from teaser_torch.model.goals.evidence import Evidence, Prices
from teaser_torch.model.goals.outcome import first_stops


def priced(evidence: Evidence, costs: Costs, choice: Choice) -> Evidence:
    """From evidence with plain probabilities."""
    beliefs, errors, lengths = evidence.probabilities, costs.errors, evidence.lengths
    labels, delay = choice(beliefs), costs.delay(evidence.ends[:, None].minimum(lengths), lengths)
    expected = (beliefs @ errors).gather(-1, labels[..., None])[..., 0]
    # A guess between two even classes is wrong half of the time.
    unit = 2 * float(costs.of_guesses(evidence.targets.shares).min()) or 1.0
    paid = errors[evidence.labels, labels]
    prices = Prices(labels, (paid + delay) / unit, (expected + delay) / unit, unit)
    return replace(evidence, probabilities=choice.weigh(beliefs), prices=prices)


def cheaper_guess(stops: Tensor, evidence: Evidence, costs: Costs) -> Tensor | None:
    """The () label to give every series at once, unless these held-out stops cost less.

    A rule that misses k of a class's n series misses (k + 1) / (n + 1) of new ones. That one more
    error is what a few series cannot rule out, and with a dear class it decides the matter.
    """
    targets, lengths, decides = evidence.targets, evidence.lengths, first_stops(stops, evidence)
    errors = (decides * costs.errors[evidence.labels, evidence.predicted]).sum(0)
    n_distinct = targets.counts * targets.n_distinct / len(targets)
    by_class = errors @ evidence.class_means * n_distinct + cost_of_missing(costs.errors)
    delay = costs.delay(evidence.ends[:, None].minimum(lengths), lengths)
    waiting = ((decides * delay).sum(0) - delay[0]) @ evidence.weights / len(targets)
    blind, guess = torch.min(costs.of_guesses(targets.shares), 0)
    return guess if blind <= by_class / (n_distinct + 1) @ targets.shares + waiting else None
