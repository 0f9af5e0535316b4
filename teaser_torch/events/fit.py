"""Training a detector: learn, learn again from what fooled it, and watch what it has not seen."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from teaser_torch.data.groups import fingerprints
from teaser_torch.data.series import Series
from teaser_torch.events import windows as event_windows
from teaser_torch.events.alarms import earlier_peaks
from teaser_torch.events.folds import Stretch
from teaser_torch.events.scores import Timeline, trace_curve
from teaser_torch.events.watch import Ticks, Watch
from teaser_torch.events.windows import BACKGROUND, Grid, Windows
from teaser_torch.model.goals.goal import Goal
from teaser_torch.model.layout import Layout
from teaser_torch.model.masters.settings import Threshold
from teaser_torch.model.slaves.settings import SlaveSettings
from teaser_torch.model.teaser import Teaser
from teaser_torch.training.datamodule import LabelledSeries
from teaser_torch.training.fit import fit_model

_MISLEADING_SHARE = 0.8  # windows of background that fooled the first slaves, for each random one
_NEIGHBOURS = 2  # candidates to either side of such a window, which would teach the same
_QUIET_WINDOWS = (0.25, 0.5, 1, 2)
_FOR_THE_LAST_FIT = ("logger", "callbacks", "enable_checkpointing")


@dataclass(frozen=True)
class DetectorFit:
    """What all fits of one detector share. Each fit sets its own number of classes in `layout`."""

    layout: Layout
    slave: SlaveSettings
    grid: Grid
    seed: int
    device: torch.device
    trainer: Mapping[str, Any]

    def run(
        self, folds: list[list[Stretch]], checkpoint: str | Path | None
    ) -> tuple[Teaser, pd.DataFrame]:
        """The model of all stretches, and the curve of models that each lacked one fold."""
        stretches = [event_windows.without_gaps(one) for fold in folds for one in fold]
        fold_of = np.repeat(np.arange(len(folds)), list(map(len, folds)))
        windows = self._training_windows(stretches)
        ticks: list[Ticks] = []
        for number, fold in enumerate(folds):
            kept = windows[fold_of[windows.stretch] != number]
            seen = np.unique(kept.label[kept.label != BACKGROUND])
            watched = self._watch(self._fit(kept, stretches), fold)
            ticks += [replace(one, label=seen[one.label]) for one in watched]
        timeline = Timeline.of([one.events for one in stretches], list(map(len, stretches)))
        curve = trace_curve(ticks, timeline, self._quiets(timeline))
        return self._fit(windows, stretches, is_last=True, checkpoint=checkpoint), curve

    def _training_windows(self, stretches: list[Stretch]) -> Windows:
        """Onsets, random background, and the background that fools slaves trained on those two."""
        rng = np.random.default_rng(self.seed)
        onsets = event_windows.onsets(stretches, self.grid, rng)
        free = event_windows.background(stretches, self.grid)
        n_random = event_windows.n_background(len(onsets))
        first = Windows.join([onsets, free[rng.permutation(len(free))[:n_random]]])
        suspicion = self._suspicion(free, self._watch(self._fit(first, stretches), stretches))
        before, after = (earlier_peaks(x, _NEIGHBOURS) for x in (suspicion, suspicion[::-1]))
        peaks = np.flatnonzero((suspicion > before) & (suspicion >= after[::-1]))
        worst = peaks[np.argsort(-suspicion[peaks])[: round(_MISLEADING_SHARE * n_random)]]
        return Windows.join([first, free[worst]])

    def _suspicion(self, windows: Windows, ticks: list[Ticks]) -> np.ndarray:
        """(window,) the loss of calling each background, over the snapshots that it fills."""
        snapshots = np.array(self.grid.snapshots)
        first_tick = np.cumsum([0, *map(len, ticks)])[windows.stretch, None]
        tick = first_tick + (windows.start[:, None] + snapshots) // self.grid.stride - 1
        is_filled = snapshots <= windows.length[:, None]
        background = np.concatenate([*(one.background for one in ticks), [np.ones(len(snapshots))]])
        probability = background[np.where(is_filled, tick, -1), np.arange(len(snapshots))]
        return -np.log(probability.clip(1e-12)).sum(1)

    def _fit(
        self,
        windows: Windows,
        stretches: list[Stretch],
        is_last: bool = False,
        checkpoint: str | Path | None = None,
    ) -> Teaser:
        """A model whose classes are the labels among `windows`, in order, and then background."""
        is_background = windows.label == BACKGROUND
        if not is_background.any():
            raise ValueError(
                "The events leave too little background to learn from. Add recordings, or "
                "stretches of them, in which nothing happens."
            )
        seen, codes = np.unique(np.where(is_background, np.inf, windows.label), return_inverse=True)
        layout = replace(self.layout, n_classes=len(seen))
        rows = np.arange(len(windows))
        series = Series(windows.cut(stretches), rows, windows.length, layout.n_channels)
        groups = np.array([one.group for one in stretches])[windows.stretch]
        # Not `gather`: the copies in a flat background would join all groups into one.
        data = LabelledSeries(series, codes, groups, fingerprints(series), layout.horizon)
        trainer = {k: v for k, v in self.trainer.items() if is_last or k not in _FOR_THE_LAST_FIT}
        model = Teaser(layout, self.slave, Threshold())  # the alarm rule stands in for its master
        fit_model(model, data, Goal(), self.seed, self.device, trainer, checkpoint)
        return model.to(self.device)

    def _watch(self, model: Teaser, stretches: list[Stretch]) -> list[Ticks]:
        watch = Watch(model, self.grid.stride)
        return [watch.fork().advance(one.points) for one in stretches]

    def _quiets(self, timeline: Timeline) -> list[int]:
        """The numbers of quiet ticks to try: parts of a window, or the longest event."""
        points = [share * self.grid.window for share in _QUIET_WINDOWS]
        points.append(max(points[-1], (timeline.end - timeline.start).max()))
        return sorted({max(1, round(n / self.grid.stride)) for n in points})
