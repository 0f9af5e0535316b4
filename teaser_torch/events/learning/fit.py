"""Training a detector's scorer, and for each fold one that has not seen it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import torch

from teaser_torch.data.hashes import fingerprints
from teaser_torch.data.recordings import Events
from teaser_torch.data.series import Series
from teaser_torch.data.user_warnings import warn
from teaser_torch.events.grid import Grid
from teaser_torch.events.learning.folds import Stretch
from teaser_torch.events.learning.heads import ExpertSettings
from teaser_torch.events.learning.module import ExpertModule, Steps
from teaser_torch.events.learning.pieces import Lessons, Piece, cut_pieces
from teaser_torch.events.scorers.base import Scorer
from teaser_torch.events.scorers.experts import ExpertScorer
from teaser_torch.events.scorers.windows import WindowScorer
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.layout import Layout
from teaser_torch.model.masters.settings import Threshold
from teaser_torch.model.slaves.settings import DilatedWeasel, SlaveSettings
from teaser_torch.model.teaser import Teaser
from teaser_torch.storage.old_checkpoints import is_of_an_earlier_release
from teaser_torch.training.datamodule import LabelledSeries
from teaser_torch.training.fit import fit_model
from teaser_torch.training.memory import MemoryNeed
from teaser_torch.training.trainer import run_trainer

_N_WINDOWS = 1_500  # drawn for a slave other than the default
_NOT_FOR_FOLDS = ("logger", "callbacks", "enable_checkpointing")


@dataclass(frozen=True)
class DetectorFit:
    """The settings of one fit. The last class of `layout` is the background."""

    layout: Layout
    slave: SlaveSettings
    grid: Grid
    seed: int
    device: torch.device
    trainer: Mapping[str, Any]
    experts: ExpertSettings | None

    def run(self, stretches: list[Stretch], checkpoint: str | Path | None) -> list[Scorer]:
        """The scorer that lacked each fold in turn, and last that of all stretches."""
        if checkpoint is not None and is_of_an_earlier_release(checkpoint):
            warn("The checkpoint's detector learned in an older way, so training starts afresh.")
            checkpoint = None
        pieces = cut_pieces(stretches, self.grid, np.random.default_rng(self.seed))
        lessons = Lessons.of(pieces, self.grid.stride)
        if self.experts:
            scorers = self._experts(self.experts, stretches, pieces, lessons, checkpoint)
        else:
            scorers = self._window_scorers(pieces, lessons, checkpoint)
        return [scorer.to(self.device) for scorer in scorers]

    def _experts(
        self,
        experts: ExpertSettings,
        stretches: list[Stretch],
        pieces: list[Piece],
        lessons: Lessons,
        checkpoint: str | Path | None,
    ) -> list[Scorer]:
        scorer = ExpertScorer(self.layout, cast(DilatedWeasel, self.slave), self.grid.stride)
        events = Events.join([one.events for one in stretches])
        lengths = pd.Series(events.end - events.start).groupby(events.label).median()
        scorer.lengths = torch.tensor(lengths.to_numpy(float), device="cpu")
        if self.layout.normalize == "prefix":
            scorer.steadying.fit([one.points for one in stretches])
        n_ticks = sum(map(len, stretches)) // self.grid.stride
        module = ExpertModule(scorer, experts, pieces, lessons, n_ticks, self.seed)
        plan, task = module.batch_plan, f"Fitting {sum(scorer.widths):,} features of each stride"
        need = MemoryNeed(plan.n_bytes, task, "Lower the slave's n_extractors or word_length")
        steps = Steps(module.steps_per_epoch)
        run_trainer(module, steps, plan, need, self.device, self.trainer, checkpoint)
        return list(module.scorers())

    def _window_scorers(
        self, pieces: list[Piece], lessons: Lessons, checkpoint: str | Path | None
    ) -> list[Scorer]:
        """Each fit needs a window of every class, so the first of each is never held out."""
        codes = lessons.label % self.layout.n_classes
        chances = lessons.chances(self.grid.window_ticks)
        drawn = np.random.default_rng(self.seed).choice(len(codes), _N_WINDOWS, p=chances)
        firsts = np.unique(codes, return_index=True)[1]
        if len(firsts) < self.layout.n_classes:
            raise ValueError("The events of some class are all shorter than a stride. Lower it.")
        kept = np.union1d(drawn, firsts)
        lessons, codes = lessons[kept], codes[kept]
        series = self._backward_windows(pieces, lessons)
        groups = np.array([piece.stretch.group for piece in pieces])[lessons.piece]
        # Not `gather`: the copies in a flat background would join all groups into one.
        data = LabelledSeries(series, codes, groups, fingerprints(series), self.layout.horizon)

        whole = self._window_scorer(data, self.trainer, checkpoint)  # first, as it may be refused
        quiet = {name: value for name, value in self.trainer.items() if name not in _NOT_FOR_FOLDS}
        scorers = []
        for fold in range(1 + max(piece.stretch.fold for piece in pieces)):
            others = lessons.fold != fold
            lacking = ~np.isin(codes, codes[others]) & np.isin(kept, firsts)
            scorers.append(
                self._window_scorer(data.subset(np.flatnonzero(others | lacking)), quiet)
            )
        return [*scorers, whole]

    def _backward_windows(self, pieces: list[Piece], lessons: Lessons) -> Series:
        windows = []
        for number in np.unique(lessons.piece):
            points = pd.DataFrame(pieces[number].points().T).ffill().bfill().to_numpy().T
            for end in lessons.age[lessons.piece == number] * self.grid.stride:
                windows.append(points[:, max(0, end - self.grid.window) : end][:, ::-1].copy())
        lengths = np.array([one.shape[-1] for one in windows])
        return Series(windows, np.arange(len(windows)), lengths, self.layout.n_channels)

    def _window_scorer(
        self, data: LabelledSeries, trainer: Mapping[str, Any], checkpoint: str | Path | None = None
    ) -> Scorer:
        model = Teaser(self.layout, self.slave, Threshold())  # the alarm rule replaces its master
        fit_model(model, data, Goal(), self.seed, self.device, trainer, checkpoint)
        return WindowScorer(model, self.grid.stride)
