"""Training on all series at once: one epoch encodes them, and one solve fits every slave."""

import torch
from torch import nn

from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.teaser import Teaser
from teaser_torch.ops.precision import full_precision
from teaser_torch.training.datamodule import Batch
from teaser_torch.training.module import TeaserModule


class ExactModule(TeaserModule):
    def __init__(self, model: Teaser, goal: Goal, seed: int) -> None:
        super().__init__(model, goal, seed)
        self.automatic_optimization = False
        # DDP refuses a module in which no parameter wants a gradient.
        self.anchor = nn.Parameter(torch.zeros(1, device="cpu"))

    def configure_optimizers(self) -> None:
        """The solvers bring their own."""

    def on_train_epoch_start(self) -> None:
        self.show_stage("words")
        self.encoded = self.model.slaves.blank(len(self.data.train), self.model.prior)
        if self.trainer.world_size > 1:
            self.encoded.zero_()

    def training_step(self, batch: Batch) -> None:
        values, lengths = self.model.condition(batch.points, batch.lengths)
        with full_precision(self.device):
            self.model.slaves.encode(values, lengths, self.encoded[batch.place])

    def on_train_epoch_end(self) -> None:
        self.show_stage("slaves")
        model = self.model
        targets = self.data.train.targets(self.shares)
        seen = self.lengths(self.data.train).clamp_max(model.layout.horizon)
        encoded = self.merge_ranks(self.encoded)
        del self.encoded
        out_of_fold = model.master.out_of_fold and self.data.is_enough
        with full_precision(self.device):
            logits = model.slaves.fit(encoded, seen, targets, self.draws, out_of_fold)
            self.fit_masters(logits, self.data.train)
