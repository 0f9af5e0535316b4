"""What decisions cost, and the rules that need no master, to set beside a model's."""

import numpy as np
import torch

from teaser_torch.api.results import Decisions, decided_codes
from teaser_torch.model.goals.pricing import priced
from teaser_torch.model.modes import own_modes
from teaser_torch.model.teaser import Teaser


def mean_costs(
    model: Teaser, classes: np.ndarray, decisions: Decisions, codes: np.ndarray, lengths: np.ndarray
) -> tuple[float, float]:
    """Of the errors and of the delays. Missing a class that training never saw costs 1."""
    with own_modes(cpu := torch.device("cpu")):
        costs = model.goal.costs(model.prior.cpu())
        delays = costs.delay(*(torch.tensor(a, device=cpu) for a in (decisions.n_seen, lengths)))
    is_known = (codes >= 0) & (codes < len(classes))
    known = costs.errors.numpy()[codes * is_known, decided_codes(decisions, classes)]
    errors = np.where(is_known, known, 1)
    return float(errors.mean()), float(delays.numpy().mean())


def fixed_rules(model: Teaser) -> dict[str, Teaser]:
    """With the model's slaves and costs: the best rule that decides at once, and at the end.

    The first either reads the first snapshot or guesses, whichever costs less in training.
    """
    with own_modes(model.device):
        costs, rules = model.goal.costs(model.prior), {}
        for name, threshold in (("at_once", -torch.inf), ("at_the_end", torch.inf)):
            rules[name] = rule = model.twin()
            rule.choice.errors, rule.choice.guess = costs.errors, model.prior.new_empty(0)
            rule.stopping.fix(threshold, model.prior)
        evidence = priced(model.plain_evidence, costs, rules["at_once"].choice)
        reading = costs.errors[evidence.labels, evidence.predicted[0]] @ evidence.weights
        blind, guess = costs.of_guesses(evidence.targets.shares).min(0)
        if blind <= reading / len(evidence.labels):
            rules["at_once"].choice.guess = guess
    return rules
