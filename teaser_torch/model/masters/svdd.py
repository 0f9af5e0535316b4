"""The default master: an SVDD head, fitted to the goal from several starts.

Every fit has an axis of folds, so that those of cross-fitting take no more steps than one.
"""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.evidence import Evidence
from teaser_torch.model.goals.expectation import Expectation, chance_of_waiting
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.goals.outcome import Outcome
from teaser_torch.model.layout import Layout
from teaser_torch.model.masters.base import Masters
from teaser_torch.model.masters.head import SvddHead, distances, uncertainties
from teaser_torch.model.masters.settings import Svdd
from teaser_torch.model.solvers.descent import minimise
from teaser_torch.ops.sizes import chunks

_N_NU = 21
_BLOCK = 2**18  # radii are tried on about so many scores at once
_PRICE_OF_LUCK = 0.15  # over the root of the series count: the utility a later choice must gain
_SHIFTS = (0.0, 0.02, 0.04, 0.06, 0.09, 0.12, 0.16)  # of the radius, tried after the climb
_TREND_UNDER_MIN_ACCURACY = 0.5
_PATIENCE = 0.5  # over the root of the series count: how much more an error counts
_ALL_INSIDE = 1.5  # a radius well beyond any distance
_PULLS = {"by_snapshot": 40, "by_class": 1, "by_both": 12}  # of each offset towards 0
_TRUST_IN_CALIBRATION = 0.7  # the weight in a reward of the probability, against the truth
_TRUST_FOR_RECALL = 0.5  # the same in a recall; more buys recall above the floor with delay

Spheres = dict[str, Tensor]  # the entries of the head's `state_dict()`, with leading axes


def one_class_radius(distances: Tensor, inliers: Tensor, nu: Tensor) -> Tensor:
    """The R that minimises R^2 + mean(max(0, d^2 - R^2)) / nu, which leaves a share nu outside.

    Args:
        distances: (point,).
        inliers: (fold, point), true for those that each fold fits.
        nu: (candidate,).

    Returns:
        (candidate, fold) radii; 0 for a fold without inliers.
    """
    in_order, order = distances.sort()
    n_so_far = inliers[:, order].cumsum(1)
    rank = ((1 - nu) * (n_so_far[:, -1:] - 1)).round().long()
    radii = in_order[torch.searchsorted(n_so_far, rank, right=True).clamp_max(len(order) - 1)]
    return torch.where(n_so_far[:, -1:] > 0, radii, 0).T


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
        everyone = torch.ones_like(evidence.labels, dtype=torch.bool)[None]
        sphere = self._best_spheres(evidence, goal, everyone)
        for name, kept in self.head.state_dict().items():
            kept.copy_(sphere[name][0])

    def scores_by_fold(self, evidence: Evidence, goal: Goal, kept: Tensor, draws: Draws) -> Tensor:
        probabilities, spheres = evidence.probabilities, self._best_spheres(evidence, goal, kept)
        spheres = {
            k: v.to(probabilities) if v.is_floating_point() else v for k, v in spheres.items()
        }
        uncertainty = uncertainties(probabilities, evidence.previous)
        return self.head.scores_under(spheres, probabilities, uncertainty)

    def _best_spheres(self, evidence: Evidence, goal: Goal, kept: Tensor) -> Spheres:
        """For each of (fold, series) masks, climb from all starts at once, by gradient on the
        goal's expected utility. The offsets are pulled to 0, since the trend covers most change."""
        problem = _Problem(self.head, evidence, goal, kept)
        starts, names = problem.starts(), ["log_metric", "radius", "trend"]
        # Offsets can dodge single errors, and so cost a floor on accuracy more than they bring.
        if goal.min_accuracy is None:
            names += list(_PULLS)
        parts = [starts[name].view(2, len(kept), -1) for name in names]
        values, sizes = torch.cat(parts, -1), [part.shape[-1] for part in parts]
        pulls = [torch.full_like(p[0], _PULLS.get(n, 0)) for n, p in zip(names, parts, strict=True)]
        pull = torch.cat(pulls, -1) * (self.settings.shrinkage / problem.n_series[:, None])

        def spheres() -> Spheres:
            pairs = zip(names, values.split(sizes, -1), strict=True)
            return starts | {name: part.view_as(starts[name]) for name, part in pairs}

        def loss() -> Tensor:
            return -problem.utility(chance_of_waiting(problem.scores(spheres()))).sum()

        steps = self.settings.steps * (1 if goal.is_harmonic_mean else 2)
        minimise(loss, values, pull, steps, self.settings.learning_rate)
        found = spheres()
        found["radius"] = found["radius"] + problem.settle(problem.scores(found))
        # A late opening was picked on these very series, so it must win by a margin.
        price = problem.price_of_luck * (found["opening"] > problem.n_blind)
        penalty = (values.square() * pull).sum(-1)
        best = (problem.real_utility(problem.scores(found)) - penalty - price).argmax(0)
        fold = torch.arange(len(kept), device=kept.device)
        return {name: by_start[best, fold] for name, by_start in found.items()}


class _Problem:
    """What stays the same while the head is fitted to each of (fold, series) masks.

    Scores are (..., fold, snapshot, series), and utilities (..., fold).
    """

    def __init__(self, head: SvddHead, evidence: Evidence, goal: Goal, kept: Tensor) -> None:
        evidence = replace(evidence, probabilities=evidence.probabilities.float())
        self.head, self.evidence, self.goal, self.kept = head, evidence, goal, kept
        self.uncertainty = uncertainties(evidence.probabilities, evidence.previous)
        paid, expected = ~evidence.correct, self.uncertainty[..., 0]
        if evidence.prices:  # an error then stands for the whole cost
            paid, expected = evidence.prices.paid, evidence.prices.expected
        self.error = paid.float().lerp(expected.float(), _TRUST_IN_CALIBRATION)
        self.n_blind = _count_blind(evidence.probabilities)

        targets = evidence.targets
        counts = kept.double() @ one_hot(targets.labels, len(targets.shares)).double()
        weights = (targets.shares / counts.clamp_min(1))[:, targets.labels] * kept
        weights = (weights / weights.sum(1, keepdim=True).clamp_min(1e-300)).float()
        self.absent = counts == 0
        self.n_series = targets.n_distinct / (len(targets) * weights.square().sum(1)).clamp_min(1)
        self.price_of_luck = _PRICE_OF_LUCK * self.n_series.rsqrt()
        # The harmonic mean is flat near its peak, so waiting buys accuracy for nothing.
        self.error_cost = 1 + _PATIENCE * goal.is_harmonic_mean * self.n_series.rsqrt()
        self.expectation = Expectation(self._at_stake(), evidence.forced, weights)

    def scores(self, spheres: Spheres) -> Tensor:
        return self.head.scores_under(spheres, self.evidence.probabilities, self.uncertainty)

    def utility(self, waiting: Tensor) -> Tensor:
        """Under these chances that a series goes on after each snapshot."""
        means = self.expectation(waiting)
        error, earliness, recall = means.split([1, 1, means.shape[-1] - 2], -1)
        if self.goal.min_recall is not None:
            found, present = recall.chunk(2, -1)
            recall = torch.where(self.absent, 1, found / present.clamp_min(1e-12))
        error, earliness = error.squeeze(-1), earliness.squeeze(-1)
        return self.goal.utility(Outcome(1 - error * self.error_cost, earliness, recall, error))

    def real_utility(self, scores: Tensor) -> Tensor:
        """Under the rule that decides: stop at the first score of 0 or more.

        The sigmoid lets many snapshots that nearly accept add up to a stop, and stops a share of
        series that all look alike. The real rule does neither, but has no gradient.
        """
        return self.utility((scores >= 0).cumsum(-2, dtype=torch.int16) == 0)

    def settle(self, scores: Tensor) -> Tensor:
        """For each start's scores, the change of radius that the real rule clearly needs."""
        shifts = scores.new_tensor(_SHIFTS)
        utility = self.real_utility(scores + shifts.view(-1, 1, 1, 1, 1))
        return shifts[(utility - self.price_of_luck * (shifts != 0)[:, None, None]).argmax(0)]

    def starts(self) -> Spheres:
        """Two for each fold: one sphere from the first snapshot on, and one that opens only at the
        best fixed snapshot or on the way to it.

        Each has the one-class radius around the correct predictions, with the best nu. Under
        `min_accuracy` it also grows with time, since training never shapes snapshots that no series
        reaches. A stricter threshold then delays decisions a little, and not to the end.
        """
        evidence, head = self.evidence, self.head
        trend = _TREND_UNDER_MIN_ACCURACY * (self.goal.min_accuracy is not None)
        distance = distances(self.uncertainty, self.uncertainty.new_zeros(3))
        distance = distance - trend * head.time(distance.dtype)
        inliers = evidence.correct & evidence.reached & self.kept[:, None]
        nu = torch.linspace(0, 1, _N_NU, dtype=distance.dtype, device=distance.device) ** 2
        radii = one_class_radius(distance.flatten(), inliers.flatten(1), nu)

        fixed = self._best_fixed_snapshot()
        # Two starts that both stop every series at once would leave no gradient to climb by.
        later = torch.stack([fixed // 2, fixed]).clamp_min(self.n_blind + 1)
        openings = torch.cat([self.n_blind.expand_as(later[:1]), later])
        gaps = head.closure(openings) - distance
        parts = chunks(_N_NU, _BLOCK / gaps.numel())
        tried = (radii[part, None, :, None, None] + gaps for part in parts)
        best, best_radius = torch.cat([self.utility(chance_of_waiting(x)) for x in tried]).max(0)
        chosen = torch.stack([0 * fixed, 1 + best[1:].argmax(0)])
        radius, opening = radii.gather(0, best_radius.gather(0, chosen)), openings.gather(0, chosen)
        # If a blind guess is the best fixed rule, the second start makes it for every series.
        guesses = (chosen > 0) & (fixed < self.n_blind)
        shapes = {name: (*chosen.shape, *value.shape) for name, value in head.named_parameters()}
        return {name: distance.new_zeros(shape) for name, shape in shapes.items()} | {
            "radius": radius.masked_fill(guesses, _ALL_INSIDE),
            "trend": torch.full_like(radius, trend),
            "opening": opening.masked_fill(guesses, 0),
        }

    def _at_stake(self) -> Tensor:
        """(snapshot, series, kind): the error and the earliness of stopping there.

        Under `min_recall` there follow, for each class, how far the series would be found in it,
        and how far it is believed to be of it. Every series then tells of a rare class, where its
        few members alone would be easy to fit by luck.
        """
        evidence, probabilities = self.evidence, self.evidence.probabilities
        kinds = [torch.stack([self.error, evidence.elapsed], -1)]
        if self.goal.min_recall is not None:
            n_classes = probabilities.shape[-1]
            beliefs = (
                one_hot(evidence.labels, n_classes).float().lerp(probabilities, _TRUST_FOR_RECALL)
            )
            kinds += [beliefs * one_hot(evidence.predicted, n_classes), beliefs]
        return torch.cat(kinds, -1)

    def _best_fixed_snapshot(self) -> Tensor:
        """(fold,) where to stop every series, or at its end if that is sooner."""
        evidence, weights = self.evidence, self.expectation.weights[:, 0]
        snapshot = torch.arange(len(evidence.ends), device=weights.device)[:, None]
        at = snapshot.minimum(evidence.reached.sum(0) - 1)
        error, elapsed = (x.gather(0, at) for x in (self.error, evidence.elapsed))
        members = one_hot(evidence.labels, self.absent.shape[1]) * self.kept[..., None].float()
        missed = (error @ members / members.sum(1, keepdim=True).clamp_min(1)).transpose(0, 1)
        error, elapsed = error @ weights.T, elapsed @ weights.T
        fixed = Outcome(1 - error * self.error_cost, elapsed, 1 - missed, error)
        return self.goal.utility(fixed).argmax(0)


def _count_blind(probabilities: Tensor) -> Tensor:
    """The first snapshots, at which all series get one prediction; none if no snapshot does better.

    They stay closed. The sigmoid would stop a share of the series there, and the real rule all.
    """
    sees = (probabilities != probabilities[:, :1]).flatten(1).any(1)
    return sees.byte().argmax()
