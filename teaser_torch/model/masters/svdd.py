"""The default master: an SVDD head, fitted to the goal from several starts."""

from dataclasses import replace
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from teaser_torch.model.goals.evidence import Evidence
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.goals.outcome import believed_recall, fixed_outcomes, outcome
from teaser_torch.model.layout import Layout
from teaser_torch.model.masters.base import Masters
from teaser_torch.model.masters.head import SOFTNESS, SvddHead, distances, uncertainties
from teaser_torch.model.masters.settings import Svdd
from teaser_torch.model.solvers.descent import minimise

_N_NU = 21
_PRICE_OF_LUCK = 0.15  # over the root of the series count: the utility a later choice must gain
_SHIFTS = (0.0, 0.02, 0.04, 0.06, 0.09, 0.12, 0.16)  # of the radius, tried after the climb
_TREND_UNDER_MIN_ACCURACY = 0.5
_PATIENCE = 0.5  # over the root of the series count: how much more an error counts
_ALL_INSIDE = 1.5  # a radius well beyond any distance
_PULLS = {"by_snapshot": 40, "by_class": 1, "by_both": 12}  # of each offset towards 0
_TRUST_IN_CALIBRATION = 0.7  # the weight in a reward of the probability, against the truth
_TRUST_FOR_RECALL = 0.5  # the same in a recall; more buys recall above the floor with delay


def one_class_radius(distances: Tensor, nu: Tensor) -> Tensor:
    """The R that minimises R^2 + mean(max(0, d^2 - R^2)) / nu, which leaves a share nu outside."""
    rank = ((1 - nu) * (len(distances) - 1)).round().long()
    return distances.sort().values[rank]


class SvddMasters(Masters):
    max_streak = 1  # the previous snapshot's probability is among the uncertainties

    def __init__(self, settings: Svdd, layout: Layout) -> None:
        super().__init__()
        self.settings = settings
        with torch.device("cpu"):
            self.head = SvddHead(layout.n_snapshots, layout.n_classes, layout.snapshots)
        self.head.double().requires_grad_(False)

    def forward(
        self, probabilities: Tensor, previous: Tensor, snapshots: slice = slice(None)
    ) -> Tensor:
        return self.head.judge(probabilities, previous, snapshots)

    def tune(self, evidence: Evidence, goal: Goal) -> None:
        """Climb from all starts at once, by gradient on the goal's expected utility."""
        single = replace(evidence, probabilities=evidence.probabilities.float())
        problem = _Problem(self.head, single, goal)
        spheres, n_series = problem.starts(), evidence.targets.n_effective.float()

        def scores() -> Tensor:
            return self.head.scores_under(
                spheres, problem.evidence.probabilities, problem.uncertainty
            )

        def penalties() -> Tensor:
            return self.settings.shrinkage / n_series * _penalty(spheres)

        def loss() -> Tensor:
            return (penalties() - problem.utility(scores())).sum()

        names = ["log_metric", "radius", "trend"]
        # Offsets can dodge single errors, and so cost a floor on accuracy more than they bring.
        if goal.min_accuracy is None:
            names += list(_PULLS)
        tuned = [spheres[name] for name in names]
        steps = self.settings.steps * (1 if goal.is_harmonic_mean else 2)
        minimise(loss, tuned, steps, self.settings.learning_rate)
        spheres["radius"] += problem.settle(scores())
        # A late opening was picked on these very series, so it must win by a margin.
        price = _PRICE_OF_LUCK * n_series.rsqrt() * (spheres["opening"] > problem.n_blind)
        best = (problem.real_utility(scores()) - penalties() - price).argmax()
        for name, kept in self.head.state_dict().items():
            kept.copy_(spheres[name].index_select(0, best[None])[0])


class _Problem:
    """What stays the same while the head is fitted."""

    def __init__(self, head: SvddHead, evidence: Evidence, goal: Goal) -> None:
        self.head, self.evidence, self.goal = head, evidence, goal
        self.uncertainty = uncertainties(evidence.probabilities, evidence.previous)
        confidence = 1 - self.uncertainty[..., 0]
        self.n_blind = _count_blind(evidence.probabilities)
        self.reward = evidence.correct.to(confidence.dtype).lerp(confidence, _TRUST_IN_CALIBRATION)
        if goal.is_harmonic_mean:  # it is flat near its peak, so waiting buys accuracy for nothing
            self.reward -= _PATIENCE * evidence.targets.n_effective.rsqrt() * (1 - self.reward)

    def utility(self, scores: Tensor) -> Tensor:
        """The (...) expected utility of (..., snapshot, series) scores."""
        return self._utility_of((scores / SOFTNESS).sigmoid())

    def real_utility(self, scores: Tensor) -> Tensor:
        """The same under the rule that decides: stop at the first score of 0 or more.

        The sigmoid lets many snapshots that nearly accept add up to a stop, and stops a share of
        series that all look alike. The real rule does neither, but has no gradient.
        """
        return self._utility_of(scores >= 0)

    def settle(self, scores: Tensor) -> Tensor:
        """For each start's scores, the change of radius that the real rule clearly needs."""
        shifts = scores.new_tensor(_SHIFTS)
        utility = self.real_utility(scores + shifts[:, None, None, None])
        price = _PRICE_OF_LUCK * self.evidence.targets.n_effective.rsqrt() * shifts.sign().abs()
        return shifts[(utility - price[:, None]).argmax(0)]

    def _utility_of(self, stop: Tensor) -> Tensor:
        expected = outcome(stop, self.evidence, self.reward)
        if self.goal.min_recall is not None:
            expected = replace(expected, recall=believed_recall(stop, self.evidence, self.beliefs))
        return self.goal.utility(expected)

    @cached_property
    def beliefs(self) -> Tensor:
        probabilities = self.evidence.probabilities
        targets = one_hot(self.evidence.labels, probabilities.shape[-1]).to(probabilities.dtype)
        return targets.lerp(probabilities, _TRUST_FOR_RECALL)

    def starts(self) -> dict[str, Tensor]:
        """The head's values with a leading axis: one sphere from the first snapshot on, and one
        that opens only at the best fixed snapshot or on the way to it.

        Each has the one-class radius around the correct predictions, with the best nu. Under
        `min_accuracy` it also grows with time, since training never shapes snapshots that no series
        reaches. A stricter threshold then delays decisions a little, and not to the end.
        """
        evidence, head = self.evidence, self.head
        trend = _TREND_UNDER_MIN_ACCURACY * (self.goal.min_accuracy is not None)
        distance = distances(self.uncertainty, self.uncertainty.new_zeros(3))
        distance = distance - trend * head.time(distance.dtype)
        inliers = distance[evidence.correct & evidence.reached]
        nu = torch.linspace(0, 1, _N_NU, device=distance.device) ** 2
        radii = one_class_radius(inliers if len(inliers) else distance.new_zeros(1), nu)

        fixed = self.goal.utility(fixed_outcomes(evidence, self.reward)).argmax()
        # Two starts that both stop every series at once would leave no gradient to climb by.
        later = torch.stack([fixed // 2, fixed]).clamp_min(self.n_blind + 1)
        openings = torch.cat([self.n_blind[None], later])
        gaps = head.closure(openings) - distance
        utility = torch.stack([self.utility(radii[:, None, None] + gap) for gap in gaps])
        best, best_radius = utility.max(1)
        chosen = torch.stack([0 * fixed, 1 + best[1:].argmax()])
        spheres = {name: distance.new_zeros(2, *p.shape) for name, p in head.named_parameters()}
        radius, opening = radii[best_radius[chosen]], openings[chosen]
        # If a blind guess is the best fixed rule, the second start makes it for every series.
        guesses = (chosen > 0) & (fixed < self.n_blind)
        return spheres | {
            "radius": radius.masked_fill(guesses, _ALL_INSIDE),
            "trend": torch.full_like(radius, trend),
            "opening": opening.masked_fill(guesses, 0),
        }


def _count_blind(probabilities: Tensor) -> Tensor:
    """The first snapshots, at which all series get one prediction; none if no snapshot does better.

    They stay closed. The sigmoid would stop a share of the series there, and the real rule all.
    """
    sees = (probabilities != probabilities[:, :1]).flatten(1).any(1)
    return sees.byte().argmax()


def _penalty(spheres: dict[str, Tensor]) -> Tensor:
    """The offsets' squared size. The trend already covers most change over time."""
    sizes = (pull * spheres[name].square().sum((1, 2)) for name, pull in _PULLS.items())
    return torch.stack(list(sizes)).sum(0)
