"""Training by gradient: every step moves all slaves, and held-out series then train the masters."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import asdict
from functools import partial, reduce
from typing import Any

import numpy as np
import torch
from torch import Tensor

from teaser_torch.model.draws import seeded
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.slaves.learner import Learner, weighted_targets
from teaser_torch.model.teaser import Teaser
from teaser_torch.ops.precision import full_precision
from teaser_torch.training.altering import Alterations
from teaser_torch.training.course import Course
from teaser_torch.training.curves import measure
from teaser_torch.training.datamodule import Batch, LabelledSeries
from teaser_torch.training.module import TeaserModule

_FEWEST_REVIEWED, _MOST_REVIEWED = 400, 1_000  # held-out series that steer the course


class MinibatchModule(TeaserModule):
    has_curve = True

    def __init__(self, model: Teaser, goal: Goal, seed: int, learner: Learner) -> None:
        super().__init__(model, goal, seed)
        self.learner, n_epochs = learner, learner.batch_plan.n_epochs
        self.course = Course(n_epochs, n_epochs)

    @property
    def held_out(self) -> LabelledSeries:
        assert self.data.held_out is not None
        return self.data.held_out

    def configure_optimizers(self) -> Any:
        fused = not self.trainer.gradient_clip_val  # mixed precision cannot clip a fused step
        optimizer = self.learner.optimizer(len(self.data.train), fused)
        n_batches = len(self.data.train_dataloader())
        steps_per_epoch = -(-n_batches // self.trainer.accumulate_grad_batches)
        rate = partial(self.course.share_of_rate, steps_per_epoch)
        shares: Any = [partial(rate, group.get("warm_up", 0)) for group in optimizer.param_groups]
        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, shares)
        return [optimizer], [{"scheduler": schedule, "interval": "step"}]

    def on_fit_start(self) -> None:
        super().on_fit_start()
        sample = self.sample()
        with full_precision(self.device):
            self.learner.start(*(series := self.model.condition(sample.points, sample.lengths)))
        self.alterations = Alterations(False, False)
        if self._is_reviewed and self.learner.batch_plan.may_alter:
            self.alterations = self.trainer.strategy.broadcast(Alterations.suited_to(*series))
        train = self.data.train
        takers = [slice(None)] if train.takers is None else train.takers.T
        counts = np.stack([np.bincount(train.labels[own]) for own in takers])
        weights = self.shares * len(train) / self.shares.new_tensor(counts)
        self.class_weights = weights.float()  # (member, class)
        self.held_out_counts = self.held_out.targets(self.shares).counts.clamp_min(1)

    def on_train_start(self) -> None:
        if self.model.is_finished:  # resumed from a run that had already stopped early
            self.trainer.fit_loop.max_epochs = self.trainer.fit_loop.epoch_progress.current.ready

    def on_train_batch_start(self, batch: Batch, batch_idx: int) -> None:
        plan, n_batches = self.learner.batch_plan, int(self.trainer.num_training_batches)
        n_done, n_planned = self.current_epoch * n_batches + batch_idx, plan.n_epochs * n_batches
        may_extend = plan.may_extend and self._is_reviewed
        if n_done == n_planned // 4 and (may_extend or self.alterations):
            self.course.early_accuracy = self._balanced_accuracy()
            if self.alterations:
                chance = 1 / len(np.unique(self.held_out.labels))
                self.course.alter_if_harmless(self._balanced_accuracy(altered=True), chance)
        elif n_done == n_planned // 2 and may_extend:
            self.course.extend_if_gaining(self._balanced_accuracy())
            self._follow_course()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["review"] = asdict(self.course)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        vars(self.course).update(checkpoint.get("review", {}))
        self._follow_course()

    def predict_unseen(self, batch: Batch, predict: Callable[..., Tensor]) -> Tensor:
        """What a method of the learner gives for each series, by the member that never saw it."""
        values, lengths = self.model.condition(batch.points, batch.lengths)
        parts = [
            predict(values[rows], lengths[rows], member).float()
            for member, rows in enumerate(batch.by_member())
        ]
        if not batch.rows:
            return parts[0]
        return torch.cat(parts, -1)[..., torch.cat(batch.rows).argsort()]

    def stop_early(self) -> None:
        """Make this step the last, so that the validation which follows finishes the model."""
        self.trainer.fit_loop.max_epochs = self.trainer.current_epoch + 1
        self.trainer.check_val_every_n_epoch, self.stopped_early = 1, True

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        values, lengths = self.model.condition(batch.points, batch.lengths)
        draws = self.learner.may_draw or self.course.is_altered
        # A seed for each batch, so that a repeated or resumed run draws the same.
        seed = hash((self.seed, self.current_epoch, batch_idx, self.global_rank)) % 2**63
        with seeded(seed, self.device) if draws else nullcontext():
            if self.course.is_altered:
                values, lengths = self.alterations(values, lengths)
            losses = []
            for member, rows in enumerate(batch.by_member()):
                targets = weighted_targets(batch.labels[rows], self.class_weights[member])
                losses.append(self.learner.loss(values[rows], lengths[rows], member, targets))
        # DDP averages over the ranks.
        loss = reduce(torch.add, losses) * (self.trainer.world_size / batch.total)
        self.report({"train/loss": loss.detach() / self.model.layout.n_snapshots}, batch.total)
        return loss

    def on_validation_epoch_start(self) -> None:
        self.held_out_logits: Tensor | None = None

    def validation_step(self, batch: Batch) -> None:
        some = self.predict_unseen(batch, self.learner.predict_held_out)
        if self.held_out_logits is None:
            self.held_out_logits = some.new_zeros(*some.shape[:-1], len(self.held_out))
        self.held_out_logits[..., batch.place] = some

    def on_validation_epoch_end(self) -> None:
        assert self.held_out_logits is not None
        held_out_logits = self.merge_ranks(self.held_out_logits)
        targets = self.held_out.targets(self.shares)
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

    @property
    def _is_reviewed(self) -> bool:
        return self.data.is_enough and len(self.held_out) >= _FEWEST_REVIEWED

    def _balanced_accuracy(self, altered: bool = False) -> float:
        """Classes count alike, so that rare ones which are still being learned get their steps."""

        def predict(values: Tensor, lengths: Tensor, member: int) -> Tensor:
            series = self.alterations(values, lengths) if altered else (values, lengths)
            return self.learner(*series, member)

        sample = self.held_out.samples(_MOST_REVIEWED, self.seed, self.data.batch_size)
        with seeded(self.seed, self.device):
            accuracy = measure(self, predict, sample, torch.ones_like(self.shares))[1].item()
        return self.trainer.strategy.broadcast(accuracy)

    def _follow_course(self) -> None:
        if (n_epochs := self.course.n_epochs) > self.course.n_planned:
            self.trainer.fit_loop.max_epochs = self.trainer.check_val_every_n_epoch = n_epochs
