"""Training the default scorer under Lightning: features once, then all folds' experts at once."""

import copy
import hashlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor, nn
from torch.nn.functional import one_hot, softplus

from teaser_torch.events.learning.heads import ExpertSettings, heads_for, losses
from teaser_torch.events.learning.pieces import Lessons, Piece
from teaser_torch.events.scorers.experts import ExpertScorer, event_odds
from teaser_torch.events.ticker import Ticker, feed, in_batches
from teaser_torch.model.draws import Draws
from teaser_torch.model.modes import own_modes
from teaser_torch.model.slaves.learner import BatchPlan
from teaser_torch.model.stages import announce
from teaser_torch.training.datamodule import HostLoader
from teaser_torch.training.module import FitModule

_BATCH, _N_EPOCHS = 256, 5
_STEPS_PER_ROOT, _STEP_LIMITS = 3.5, (200, 1_500)  # by the root of the recordings' ticks
_WARM_UP = 10  # steps
_MOST_FEATURES = 2**27  # kept at once, in half precision
_NOISE = 0.2  # on the standardised summaries
_SAMPLE_SIZE, _SAMPLE_POINTS, _SAMPLE_WINDOWS = 256, 2**21, 3
_N_JUDGED = 4_096  # ticks that measure the features, and weigh the experts
_N_BLENDS = 2_000
_EVIDENCE_PER_OWNER, _MOST_EVIDENCE = 4, 40  # in independent ticks


class Steps(pl.LightningDataModule):
    """The features stay on the device, so a batch is only the number of a step."""

    def __init__(self, n_steps: int) -> None:
        super().__init__()
        self.n_steps = n_steps

    def train_dataloader(self) -> HostLoader[int]:
        steps: Any = range(self.n_steps)
        loader: HostLoader[int] = HostLoader(steps, None, generator=torch.Generator())
        loader.target = torch.device("cpu")
        return loader


class ExpertModule(FitModule):
    """Copy k of the experts never learns from fold k. The last copy learns from all folds."""

    def __init__(
        self,
        scorer: ExpertScorer,
        experts: ExpertSettings,
        pieces: list[Piece],
        lessons: Lessons,
        n_ticks: int,
        seed: int,
    ) -> None:
        """`n_ticks` are those of the recordings, which the pieces may cover several times."""
        super().__init__()
        self.model, self.experts, self.pieces, self.seed = scorer, experts, pieces, seed
        self.n_folds = 1 + max(piece.stretch.fold for piece in pieces)
        draws = Draws(seed, torch.device("cpu"))
        self.heads: Any = nn.ModuleList(heads_for(scorer, experts.n_units, self.n_folds + 1, draws))

        n_steps = np.clip(_STEPS_PER_ROOT * math.sqrt(n_ticks), *_STEP_LIMITS)
        self.steps_per_epoch = round(n_steps / _N_EPOCHS)
        self.n_steps, width = _N_EPOCHS * self.steps_per_epoch, sum(scorer.widths)
        rng = np.random.default_rng(seed)
        n_drawn = min(self.n_steps * _BATCH, max(2 * _N_JUDGED, _MOST_FEATURES // width))
        drawn = rng.choice(len(lessons), n_drawn, p=lessons.chances(scorer.grid.window_ticks))
        kept, drawn = np.unique(drawn, return_inverse=True)
        self.lessons, self.order = lessons[kept], np.resize(drawn, (self.n_steps, _BATCH))
        n_weights = sum(one.numel() for one in self.parameters())
        n_bytes = 2 * width * (len(kept) + 6 * _N_JUDGED) + 16 * n_weights
        self.batch_plan = BatchPlan(_BATCH, _N_EPOCHS, n_bytes)

    def scorers(self) -> Iterator[ExpertScorer]:
        """After the fit: the scorer without each fold in turn, and then that of all."""
        for index in range(self.n_folds + 1):
            scorer = copy.deepcopy(self.model)
            layers = zip(self.heads, [None, *scorer.hidden], scorer.outputs, strict=True)
            for head, hidden, output in layers:
                head.write(index, hidden, output)
            yield scorer

    def configure_optimizers(self) -> Any:
        groups = [group for head in self.heads for group in head.groups(self.experts.weight_decay)]
        fused = not self.trainer.gradient_clip_val  # mixed precision cannot clip a fused step
        optimizer = torch.optim.AdamW(groups, betas=(0.9, 0.99), fused=fused)
        n_steps = _N_EPOCHS * -(-self.steps_per_epoch // self.trainer.accumulate_grad_batches)
        schedule = torch.optim.lr_scheduler.LambdaLR(
            optimizer, lambda step: min((step + 1) / _WARM_UP, 1 - step / n_steps)
        )
        return [optimizer], [{"scheduler": schedule, "interval": "step"}]

    def on_fit_start(self) -> None:
        lessons, n_classes = self.lessons, self.model.layout.n_classes
        draws = Draws(self.seed, self.device)
        with own_modes(self.device):
            self.model.prepare(self._sample(), draws)
            self.features = self._encode()
        self.batches, labels, self.progress, self.folds = (
            torch.tensor(column, device=self.device)
            for column in (self.order, lessons.label % n_classes, lessons.progress, lessons.fold)
        )
        self.labels, self.progress = one_hot(labels, n_classes).float(), self.progress.float()
        for head, features in zip(self.heads, self.features, strict=True):
            head.measure(features[self._judged()].float())
            head.standardise_(features)
        widest = max(self.model.widths[1:], default=0)
        self.noise = (draws.uniform(2 * _BATCH, widest) - 0.5) * (_NOISE * math.sqrt(12))
        if self.trainer.ckpt_path:  # after a checkpoint of the last epoch, Lightning skips this
            self.on_train_end()
        announce("slaves")

    def training_step(self, batch: int, batch_idx: int) -> Tensor:
        # The loader starts again at 0 in a resumed epoch, and Lightning's count does not.
        step, trainer = self.current_epoch * self.steps_per_epoch + batch_idx, self.trainer
        own = slice(trainer.global_rank, None, trainer.world_size)
        rows, noise = self.batches[step, own], self.noise[step % _BATCH :][:_BATCH][own]
        pairs = zip(self.heads, self._views(rows), strict=True)
        outputs = torch.stack([head(features, noise) for head, features in pairs])
        may_learn = self.folds[rows] != torch.arange(self.n_folds + 1, device=self.device)[:, None]
        summed = (losses(outputs, self.labels[rows], self.progress[rows]) * may_learn).sum()
        loss = summed * trainer.world_size / _BATCH  # DDP averages over the ranks
        self.report({"train/loss": loss.detach() / outputs[..., 0, 0].numel()}, _BATCH)
        return loss

    def on_train_end(self) -> None:
        with own_modes(self.device):
            self.model.shares = self._shares()

    def teardown(self, stage: str) -> None:
        vars(self).pop("features", None)

    def _judged(self) -> Tensor:
        return self.batches.flatten()[:_N_JUDGED]

    def _views(self, rows: Tensor) -> list[Tensor]:
        return [features.index_select(0, rows).float() for features in self.features]

    def _shares(self) -> Tensor:
        """The experts' weights: the posterior mean over random blends, given held-out ticks.

        Ticks of one person or machine tell little about the next, so the evidence counts those.
        """
        rows = self._judged()
        own_fold = self.folds[rows], torch.arange(len(rows), device=self.device)
        pairs = zip(self.heads, self._views(rows), strict=True)
        odds = torch.stack([event_odds(head(features)[own_fold]) for head, features in pairs])
        blends = -Draws(self.seed, self.device).uniform(_N_BLENDS, len(odds)).clamp_min(1e-9).log()
        blends /= blends.sum(1, keepdim=True)
        wrong_way = blends @ (odds * (2 * self.labels[rows, -1] - 1))
        n_owners = len({piece.stretch.owner for piece in self.pieces})
        evidence = -min(_EVIDENCE_PER_OWNER * n_owners, _MOST_EVIDENCE) * softplus(wrong_way).mean(
            1
        )
        return evidence.double().softmax(0) @ blends.double()

    def _sample(self) -> Tensor:
        """(sample, channel, time) points that end at ticks to be learned."""
        grid, n_channels = self.model.grid, self.model.layout.n_channels
        length = grid.stride * max(_SAMPLE_WINDOWS * grid.window_ticks, 8)
        size = min(_SAMPLE_SIZE, max(16, _SAMPLE_POINTS // (n_channels * length)))
        some = self.lessons[self.order.ravel()[:size]]
        times = (some.age[:, None] * grid.stride + np.arange(-length, 0)).clip(0)
        pieces = [self.pieces[index] for index in some.piece]
        points = [p.stretch.points[:, p.places(t)] for p, t in zip(pieces, times, strict=True)]
        return torch.tensor(np.array(points, np.float64), device=self.device)

    def _encode(self) -> list[Tensor]:
        """Each expert's (lesson, feature), from the pieces as streams."""
        scorer, lessons = self.model, self.lessons
        n_ticks = np.zeros(len(self.pieces), int)
        np.maximum.at(n_ticks, lessons.piece, lessons.age)
        first_tick = np.cumsum([0, *n_ticks])
        lesson_at = np.full(first_tick[-1], -1)
        lesson_at[first_tick[lessons.piece] + lessons.age - 1] = np.arange(len(lessons))
        kept = [
            torch.empty(len(lessons), width, dtype=torch.float16, device=self.device)
            for width in scorer.widths
        ]
        needed = np.flatnonzero(n_ticks)
        for batch in (needed[part] for part in in_batches(n_ticks[needed])):
            ticker = Ticker(scorer, scorer.new_state, len(batch))
            points = [self.pieces[i].points()[:, : n_ticks[i] * scorer.grid.stride] for i in batch]
            for block in (block for update in feed(points) for block in ticker.blocks(*update)):
                ticks = first_tick[batch[block.rows], None] + block.age.cpu().numpy() - 1
                lesson = torch.as_tensor(lesson_at[ticks], device=self.device)
                wanted = (lesson >= 0).nonzero(as_tuple=True)
                views = scorer.features(block.points, block.age, block.state)
                for room, view in zip(kept, views, strict=True):
                    room[lesson[wanted]] = view[wanted].half()
        return kept

    def _fingerprint(self) -> str:
        scorer = self.model
        digest = hashlib.sha256(
            repr((scorer.layout, scorer.grid, scorer.slave, self.seed)).encode()
        )
        if self.experts != ExpertSettings.implied_by(scorer.slave):
            digest.update(repr(self.experts).encode())
        for column in (self.lessons.label, self.lessons.fold, self.order):
            digest.update(column.tobytes())
        for stretch in {id(piece.stretch): piece.stretch for piece in self.pieces}.values():
            digest.update(stretch.points[:, :: 1 + len(stretch) // 1_000].tobytes())
        return digest.hexdigest()
