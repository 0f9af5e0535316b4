"""The whole model: S slaves, their masters, and the stopping rule."""

import torch
from torch import Tensor

from teaser_torch.model.calibration import Calibration
from teaser_torch.model.conditioning import Conditioning
from teaser_torch.model.draws import Draws
from teaser_torch.model.evidence import Evidence
from teaser_torch.model.goal import Goal
from teaser_torch.model.layout import Layout
from teaser_torch.model.learned import Learned
from teaser_torch.model.masters.base import MasterSettings
from teaser_torch.model.slaves.base import SlaveSettings
from teaser_torch.model.stopping import StoppingRule


class Teaser(Learned):
    """Holds what was learned, and no state of any series: that is `Progress`.

    It keeps the slaves' probabilities for training series, so that `aim` can serve a new goal.
    """

    prior: Tensor  # (class,) the guess before the first snapshot
    seen_probabilities: Tensor
    seen_labels: Tensor
    seen_lengths: Tensor
    n_distinct: Tensor

    def __init__(self, layout: Layout, slave: SlaveSettings, master: MasterSettings) -> None:
        super().__init__("prior", "seen_probabilities", "seen_labels", "seen_lengths", "n_distinct")
        self.layout, self.slave, self.master = layout, slave, master
        self.conditioning = Conditioning(layout)
        self.slaves = slave.build(layout)
        self.calibration = Calibration(layout.n_snapshots)
        self.masters = master.build(layout)
        self.stopping = StoppingRule()

    @property
    def device(self) -> torch.device:
        return self.prior.device

    @property
    def evidence(self) -> Evidence:
        return Evidence(
            self.seen_probabilities,
            self.seen_labels,
            self.seen_lengths,
            self.layout.ends(self.device),
            int(self.n_distinct),
        )

    def prepare(self, points: Tensor, lengths: Tensor, draws: Draws) -> None:
        """Learn what needs no labels from a (series, channel, time) sample of raw points."""
        self.conditioning.fit(points)
        self.slaves.prepare(
            self.conditioning(points), lengths.clamp_max(self.layout.horizon), draws
        )

    def encode(self, points: Tensor, lengths: Tensor, out: Tensor) -> None:
        """Write what the slaves train on, for (series, channel, time) raw points, into `out`."""
        self.slaves.encode(self.conditioning(points), lengths.clamp_max(self.layout.horizon), out)

    def fit_masters(
        self, logits: Tensor, labels: Tensor, lengths: Tensor, goal: Goal, draws: Draws
    ) -> None:
        """Finish training, given the slaves' (snapshot, round * series, class) logits."""
        n_rounds = logits.shape[1] // len(labels)
        self.n_distinct = torch.tensor(len(labels), device=self.device)
        self.seen_labels, self.seen_lengths = labels.repeat(n_rounds), lengths.repeat(n_rounds)
        if self.master.out_of_fold:
            self.calibration.fit(logits, self.seen_labels, len(labels))
        self.seen_probabilities = self.calibration(logits)
        self.masters.fit(self.evidence, draws)
        self.aim(goal)

    def aim(self, goal: Goal) -> None:
        """Set the masters and the stopping rule for a goal, leaving the slaves as they are."""
        evidence = self.evidence
        self.masters.tune(evidence, goal)
        scores = self.masters(evidence.probabilities, evidence.previous)
        self.stopping.fit(scores, evidence, goal, self.masters.max_streak)
