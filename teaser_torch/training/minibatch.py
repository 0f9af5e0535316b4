"""Training by gradient: every step moves all slaves, and held-out series then train the masters."""

from contextlib import nullcontext
from typing import Any

import torch
from torch import Tensor

from teaser_torch.model.draws import seeded
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.slaves.learner import Learner
from teaser_torch.model.teaser import Teaser
from teaser_torch.ops.precision import full_precision
from teaser_torch.training.datamodule import Batch, LabelledSeries
from teaser_torch.training.module import TeaserModule


class MinibatchModule(TeaserModule):
    has_curve = True

    def __init__(self, model: Teaser, goal: Goal, seed: int, learner: Learner) -> None:
        super().__init__(model, goal, seed)
        self.learner = learner

    @property
    def held_out(self) -> LabelledSeries:
        assert self.data.held_out is not None
        return self.data.held_out

    def configure_optimizers(self) -> Any:
        fused = not self.trainer.gradient_clip_val  # mixed precision cannot clip a fused step
        optimizer = self.learner.optimizer(len(self.data.train), fused)
        n_batches = len(self.data.train_dataloader())
        steps_per_epoch = -(-n_batches // self.trainer.accumulate_grad_batches)
        n_steps = self.learner.batch_plan.n_epochs * steps_per_epoch
        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: 1 - step / n_steps)
        return [optimizer], [{"scheduler": schedule, "interval": "step"}]

    def on_fit_start(self) -> None:
        super().on_fit_start()
        sample = self.sample()
        with full_precision(self.device):
            self.learner.start(*self.model.condition(sample.points, sample.lengths))
        targets = self.data.train.targets(self.shares)
        self.class_weights = (self.shares * len(targets) / targets.counts).float()

    def on_train_start(self) -> None:
        if self.model.is_finished:  # resumed from a run that had already stopped early
            self.trainer.fit_loop.max_epochs = self.trainer.fit_loop.epoch_progress.current.ready

    def targets_of(self, labels: Tensor) -> Tensor:
        """(class, series), one-hot and weighted."""
        classes = torch.arange(len(self.class_weights), device=self.device)
        return (classes[:, None] == labels) * self.class_weights[:, None]

    def stop_early(self) -> None:
        """Make this step the last, so that the validation which follows finishes the model."""
        self.trainer.fit_loop.max_epochs = self.trainer.current_epoch + 1
        self.trainer.check_val_every_n_epoch, self.stopped_early = 1, True

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        targets = self.targets_of(batch.labels)
        # A seed for each batch, so that dropout repeats itself when a run is repeated or resumed.
        seed = hash((self.seed, self.current_epoch, batch_idx, self.global_rank)) % 2**63
        with seeded(seed, self.device) if self.learner.may_draw else nullcontext():
            summed = self.learner.loss(*self.model.condition(batch.points, batch.lengths), targets)
        loss = summed * (self.trainer.world_size / batch.total)  # DDP averages over the ranks
        self.report({"train/loss": loss.detach() / self.model.layout.n_snapshots}, batch.total)
        return loss

    def on_validation_epoch_start(self) -> None:
        self.held_out_logits: Tensor | None = None

    def validation_step(self, batch: Batch) -> None:
        some = self.learner.predict_held_out(
            *self.model.condition(batch.points, batch.lengths)
        ).float()
        if self.held_out_logits is None:
            self.held_out_logits = some.new_zeros(*some.shape[:-1], len(self.held_out))
        self.held_out_logits[..., batch.place] = some

    def on_validation_epoch_end(self) -> None:
        assert self.held_out_logits is not None
        held_out_logits, targets = (
            self.merge_ranks(self.held_out_logits),
            self.held_out.targets(self.shares),
        )
        batch_plan, trainer = self.learner.batch_plan, self.trainer
        is_done = (
            batch_plan.stops_early
            and self.data.is_enough
            and self.learner.is_done(held_out_logits, targets)
        )
        if trainer.strategy.broadcast(is_done):
            trainer.fit_loop.max_epochs = trainer.current_epoch + 1
        if trainer.current_epoch + 1 == trainer.max_epochs:
            with full_precision(self.device):
                judged = targets if self.data.is_enough else None
                self.fit_masters(self.learner.finish(held_out_logits, judged), self.held_out)
