"""The whole model: S slaves, their masters, and the stopping rule."""

import copy
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from teaser_torch.model.calibration import Calibration
from teaser_torch.model.conditioning import Conditioning
from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.costs import Choice
from teaser_torch.model.goals.cross_fitting import held_out_scores
from teaser_torch.model.goals.evidence import Evidence, one_earlier
from teaser_torch.model.goals.floors import padded_floors, tilt_to_floors, with_padded_floors
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.goals.outcome import Outcome, outcome
from teaser_torch.model.goals.pricing import cheaper_guess, priced
from teaser_torch.model.goals.record import Record
from teaser_torch.model.goals.seen import Seen
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import Layout
from teaser_torch.model.learned import Learned
from teaser_torch.model.masters.base import Masters
from teaser_torch.model.masters.settings import MasterSettings
from teaser_torch.model.slaves.base import Slaves
from teaser_torch.model.slaves.settings import SlaveSettings
from teaser_torch.model.stopping import StoppingRule, candidate_thresholds, streaks


class Teaser(Learned):
    """Holds what was learned, and no state of any series: that is `Progress`."""

    prior: Tensor  # (class,) each class's share of the training series
    fingerprints: Tensor  # (training series,) exact hashes, by which a certificate leaves them out
    fixed_snapshot: Tensor  # () stands in for the masters if series were too few; else empty
    expected: Tensor  # (2, 2) the result of `estimate`; empty until someone asks
    expected_cost: Tensor  # () beside it, under a goal that needs prices
    later = ("expected_cost",)

    def __init__(self, layout: Layout, slave: SlaveSettings, master: MasterSettings) -> None:
        super().__init__("prior", "fingerprints", "fixed_snapshot", "expected", "expected_cost")
        # A copy of a `Network` pickles as it is. Tensors that were made only while pickling would
        # be freed before a spawned rank could read them.
        slave = copy.copy(slave)
        self.layout, self.slave, self.master, self.goal = layout, slave, master, Goal()
        self.conditioning = Conditioning(layout)
        self.slaves: Slaves = slave.build(layout)
        self.record, self.seen = Record(), Seen()
        self.calibration, self.choice = Calibration(layout), Choice()
        self.masters: Masters = master.build(layout)
        self.stopping = StoppingRule()

    def __setstate__(self, state: dict[str, Any]) -> None:
        state["_modules"].setdefault("choice", Choice())  # which a release's pickled stream lacks
        super().__setstate__(state)

    @property
    def device(self) -> torch.device:
        return self.prior.device

    @property
    def is_finished(self) -> bool:
        return bool(self.stopping.threshold.numel())

    @property
    def has_fixed_rule(self) -> bool:
        return bool(self.fixed_snapshot.numel())

    @property
    def plain_evidence(self) -> Evidence:
        """The record, calibrated, and with the goal's class weights."""
        record, ends = self.record, self.layout.ends(self.device)
        targets = record.targets(self.goal.shares(self.prior))
        return Evidence(self.calibration(record.logits), targets, record.lengths, ends)

    @property
    def evidence(self) -> Evidence:
        """The same as the masters see it, with the goal's costs."""
        if not self.goal.needs_prices:
            return self.plain_evidence
        return priced(self.plain_evidence, self.goal.costs(self.prior), self.choice)

    def check_sizes(self) -> None:
        super().check_sizes()
        n_snapshots, n_classes = self.layout.n_snapshots, self.layout.n_classes
        self.require_shapes(prior=(n_classes,))
        self.calibration.require_shapes(
            sharpness=(n_snapshots, 1, 1), bias=(n_snapshots, 1, n_classes)
        )
        if len(self.choice.errors):
            self.choice.require_shapes(errors=(n_classes, n_classes))
        if len(self.stopping.margins):
            self.stopping.require_shapes(margins=(n_snapshots, 1))

    def twin(self) -> "Teaser":
        """A copy for another goal, which shares what no goal changes."""
        unchanged = (self.slaves, self.record, self.seen, self.fingerprints)
        return copy.deepcopy(self, {id(part): part for part in unchanged})

    def forward(self, points: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
        """The whole method, at all snapshots. `Progress` does the same, but stops at a decision.

        Args:
            points: (series, channel, time) up to the last snapshot, with NaN after a series' end.

        Returns:
            (snapshot, series, class) probabilities, and the (series,) snapshot of each decision.
        """
        probabilities = self.probabilities(points, lengths)
        weighed = self.choice.weigh(probabilities)
        accepted = self.score(weighed, one_earlier(weighed)) >= self.stopping.threshold
        stops = streaks(accepted, self.choice(probabilities)) >= self.stopping.streak
        return probabilities, (stops.cumsum(0) == 0).sum(0).minimum(self._last_snapshot(lengths))

    def probabilities(self, points: Tensor, lengths: Tensor) -> Tensor:
        """The slaves' calibrated ones. A series that has ended keeps its last."""
        probabilities = self.calibration(self.slaves(*self.condition(points, lengths)))
        snapshot = torch.arange(len(probabilities), device=self.device)[:, None]
        held = snapshot.minimum(self._last_snapshot(lengths))
        return probabilities.take_along_dim(held[..., None], 0)

    def prepare(self, points: Tensor, lengths: Tensor, draws: Draws) -> None:
        """Learn what needs no labels from a (series, channel, time) sample of raw points."""
        self.conditioning.fit(points)
        self.slaves.prepare(*self.condition(points, lengths), draws)

    def condition(self, points: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
        """The values and lengths that the slaves read, for (series, channel, time) raw points."""
        return self.conditioning(points), lengths.clamp_max(self.layout.horizon)

    def score(
        self, probabilities: Tensor, previous: Tensor, snapshots: slice = slice(None)
    ) -> Tensor:
        """The masters' (snapshot, series) scores, or a fixed rule's, of weighed probabilities."""
        if self.has_fixed_rule:
            position = torch.arange(self.layout.n_snapshots, device=self.device)[snapshots, None]
            scores = (
                (position - self.fixed_snapshot).to(probabilities).expand(probabilities.shape[:2])
            )
        else:
            scores = self.masters(probabilities, previous, snapshots)
        return self.stopping.adjust(scores, snapshots)

    def fit_masters(
        self, logits: Tensor, targets: Targets, lengths: Tensor, goal: Goal, trusted: bool = True
    ) -> None:
        """Finish training, given the slaves' (snapshot, series, class) logits.

        Logits are not `trusted` if too few series could be held out. A fixed snapshot then decides.
        """
        self.record.write(logits, targets, lengths)
        self.fixed_snapshot = lengths.new_zeros((0,) if trusted else ())
        self.fit_goal(goal)

    def replace_masters(self, master: MasterSettings) -> None:
        """Untrained ones of another kind, which `fit_goal` then trains."""
        if master.out_of_fold != self.master.out_of_fold:
            raise ValueError(
                f"This model kept the predictions for a master with out_of_fold="
                f"{self.master.out_of_fold}. Give the new master that setting, or fit again."
            )
        self.master, self.masters = master, master.build(self.layout).to(self.device)

    def fit_goal(self, goal: Goal) -> None:
        """Set calibration, masters and stopping rule for a goal, leaving the slaves as they are."""
        self.goal, nothing = goal, self.prior.new_empty(0)
        self.expected = self.expected_cost = self.stopping.margins = self.choice.guess = nothing
        self.choice.errors = nothing if goal.error_cost is None else goal.costs(self.prior).errors
        if self.has_fixed_rule:
            self._fix_snapshot()
        else:
            self._fit_rule()
        if goal.error_cost is not None:
            self._guess_if_cheaper()

    def _fit_rule(self) -> None:
        if self.master.out_of_fold:
            self._calibrate()
        evidence = self.evidence
        goal = with_padded_floors(self.goal, evidence)
        self.masters.fit(evidence, Draws(0, self.device))
        self.masters.tune(evidence, goal)
        # Masters can dodge the errors that they have seen, so a floor is set on unseen series.
        scores = (
            self._held_out_scores(evidence, goal) if goal.has_floor else self._own_scores(evidence)
        )
        self.stopping.fit(scores, evidence, goal, self.masters.max_streak)
        if goal.has_floor:
            self.expect(self.stopping.stops(scores, evidence), evidence)

    def _guess_if_cheaper(self) -> None:
        evidence = self.evidence
        if self.has_fixed_rule:
            stops = self.stopping.stops(self._own_scores(evidence), evidence)
        else:
            self.expect(stops := self._held_out_stops(evidence), evidence)
        if (guess := cheaper_guess(stops, evidence, self.goal.costs(self.prior))) is not None:
            self.choice.guess = guess
            self.stopping.fix(-torch.inf, self.prior)
            self.expect(torch.ones_like(stops), self.evidence)

    def estimate(self) -> Tensor:
        """The accuracy and earliness to expect: (2, 2), first plain and then as the goal weighs.

        This fits the masters to five more folds, so it waits until it is asked for.
        """
        if not self.expected.numel():
            evidence = self.evidence
            self.expect(self._held_out_stops(evidence), evidence)
        return self.expected

    def expect(self, stops: Tensor, evidence: Evidence, prior: Tensor | None = None) -> None:
        """Take the estimate from (snapshot, series) stops. An absent class counts as wrong."""
        rows, prior = [], self.prior if prior is None else prior
        for shares in (prior, self.goal.shares(prior)):
            result = outcome(
                stops, replace(evidence, targets=replace(evidence.targets, shares=shares))
            )
            present = 1 - shares @ evidence.absent.to(shares.dtype)
            rows.append(torch.stack([result.accuracy * present, result.earliness]))
        self.expected = torch.stack(rows)
        if evidence.prices and result.cost is not None:
            self.expected_cost = result.cost * evidence.prices.unit

    def outcome(self, evidence: Evidence, thresholds: Tensor | None = None) -> Outcome:
        """How this model does on `evidence`, or would do under each of other thresholds."""
        stops = self.stopping.stops(self._own_scores(evidence), evidence, thresholds)
        return outcome(stops, evidence)

    def trade_off(self) -> Tensor:
        """(2, threshold) plain accuracy and earliness on the record, as the threshold moves."""
        evidence = replace(self.evidence, targets=self.record.targets(self.prior))
        curve = self.outcome(evidence, candidate_thresholds(self._own_scores(evidence)))
        return torch.stack([curve.accuracy, curve.earliness])

    def _last_snapshot(self, lengths: Tensor) -> Tensor:
        """(series,) the one in which each ends."""
        return torch.bucketize(lengths, self.layout.ends(self.device)[:-1])

    def _calibrate(self) -> None:
        goal, targets = self.goal, self.record.targets(self.goal.shares(self.prior))
        self.calibration.fit(self.record.logits, targets, rebalance=goal.weighting is not None)
        if goal.min_recall is not None:
            final, floors = self.evidence.final, goal.floors(self.prior)
            tilt = tilt_to_floors(final, targets, padded_floors(floors, targets))
            tilt = tilt_to_floors(final, targets, floors) if tilt is None else tilt
            self.calibration.bias = self.calibration.bias + (0 if tilt is None else tilt)

    def _own_scores(self, evidence: Evidence) -> Tensor:
        return self.score(evidence.probabilities, evidence.previous)

    def _held_out_stops(self, evidence: Evidence) -> Tensor:
        scores, rule = self._held_out_scores(evidence, self.goal), StoppingRule()
        rule.fit(scores, evidence, self.goal, self.masters.max_streak)
        return rule.stops(scores, evidence)

    def _held_out_scores(self, evidence: Evidence, goal: Goal) -> Tensor:
        if not self.master.out_of_fold:  # no fold can make training probabilities honest
            return self._own_scores(evidence)
        like = self._own_scores(evidence) if goal.has_floor else None
        return held_out_scores(self.master, self.layout, evidence, goal, like)

    def _fix_snapshot(self) -> None:
        """Stop by half of the series, or by `max_earliness`; under a floor, wait for the end."""
        earliness = self.evidence.elapsed.mean(1)
        allowed = 1.0 if self.goal.has_floor else self.goal.max_earliness or 0.5
        self.fixed_snapshot = ((earliness <= allowed).sum() - 1).clamp_min(0)
        self.stopping.fix(0, earliness)
        self.expected = earliness.new_full((2, 2), torch.nan)
        self.expected[:, 1] = earliness[self.fixed_snapshot]
