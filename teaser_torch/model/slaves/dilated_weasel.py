"""The default slaves: logistic regression on bags of dilated words and on prefix summaries."""

import math
from bisect import bisect_left

import torch
from torch import Tensor

from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import GIB, Layout
from teaser_torch.model.slaves.bag_learner import BagLearner, BagSlaves
from teaser_torch.model.slaves.logistic import Logistic, logistic_bytes
from teaser_torch.model.slaves.settings import DilatedWeasel
from teaser_torch.model.summaries.waves import SummaryWaves
from teaser_torch.model.words.dilated import PrefixWords
from teaser_torch.ops.bags import advance_bags, bags, new_counts
from teaser_torch.ops.cells import new_cells
from teaser_torch.ops.features import Features
from teaser_torch.ops.signals import whole_table
from teaser_torch.ops.sizes import sizes_for

_MAX_EXACT = 3_000  # beyond this, Gram matrices cost more time than epochs do
_MIN_MINIBATCH = 500  # below this, holding series out costs too much accuracy
# By the most series: folds, and rounds of them. A small set's slaves miss every series held out.
_FOLDS = {50: (10, 2), 100: (10, 1), math.inf: (5, 1)}
_PREPARING_BYTES, _BYTES_PER_LETTER = 2**26, 12  # of temporaries: to fit the words, and to spell
_POINTS_PER_SNAPSHOT = 8  # weighing a series at a snapshot costs as much as spelling so many


class DilatedWeaselSlaves(BagSlaves):
    """Two experts read each prefix: one its bag of words, and one its summaries' waves."""

    remedy = "Lower n_snapshots or the slave's n_extractors, or leave its solver at 'auto'"
    can_favour_channels = True

    def __init__(self, settings: DilatedWeasel, layout: Layout, *buffers: str) -> None:
        super().__init__(layout, *buffers)
        self.settings = settings
        self.words = PrefixWords(
            layout, settings.n_extractors, settings.word_length, settings.max_taps
        )
        self.waves = SummaryWaves(layout, settings.n_waves) if settings.n_waves else None
        self.logistic = Logistic(
            layout.n_classes, settings.l2, settings.solver_steps, settings.borrow
        )
        self.n_words = self.words.n_words
        self.widths = [self.n_words, 2 * settings.n_waves] if self.waves else [self.n_words]

    def forward(self, values: Tensor, lengths: Tensor) -> Tensor:
        experts = zip(
            self.features(values, lengths), self.logistic.weight.split(self.widths, -1), strict=True
        )
        products = torch.stack([features.weigh(weight) for features, weight in experts]).sum(0)
        return self.logistic.logits(products)

    def features(self, values: Tensor, lengths: Tensor) -> list[Features]:
        layout, room = self.layout, self.layout.room(values.device)
        words = bags(values, lengths, self.words.extractors, layout.snapshots, room)
        return [words, self.waves(values, lengths)] if self.waves else [words]

    def prepare(self, values: Tensor, lengths: Tensor, draws: Draws) -> None:
        self.words.fit(whole_table(values), lengths, draws, self.telling_channels)
        if self.waves:
            self.waves.fit(values, lengths, draws, self.telling_channels)

    def fit(
        self, encoded: Tensor, lengths: Tensor, targets: Targets, draws: Draws, out_of_fold: bool
    ) -> Tensor:
        folds = None
        if out_of_fold:
            n_series = targets.n_effective - 1e-6
            n_folds, n_rounds = next(plan for most, plan in _FOLDS.items() if n_series <= most)
            folds = torch.stack([targets.folds(draws, n_folds) for _ in range(n_rounds)])
        return self.logistic.fit(self.features(encoded, lengths), targets, folds)

    def check_sizes(self) -> None:
        super().check_sizes()
        n_snapshots, n_rows = self.layout.n_snapshots, self.layout.n_classes
        self.logistic.require_shapes(bias=(n_snapshots, n_rows))
        if len(mixing := self.logistic.mixing):
            self.logistic.require_shapes(mixing=(n_rows, n_rows := min(n_rows, mixing.shape[-1])))
        self.logistic.require_shapes(weight=(n_snapshots, n_rows, sum(self.widths)))

    def fit_bytes(self, n_series: int) -> float:
        return super().fit_bytes(n_series) + self._solver_bytes(n_series)

    @property
    def feature_bytes(self) -> int:
        return 4 * self.layout.n_snapshots * sum(self.widths)

    def temporary_bytes(self, n_series: int) -> float:
        n_letters = self.words.n_extractors * self.words.word_length * self.layout.horizon
        return _PREPARING_BYTES + n_series * n_letters * _BYTES_PER_LETTER

    def learner(self, n_series: int, roomiest_batch: int, seed: int) -> BagLearner | None:
        over_budget = self._solver_bytes(n_series) > self.layout.memory_gib * GIB
        is_large = n_series > _MAX_EXACT or (over_budget and n_series >= _MIN_MINIBATCH)
        is_wanted = (
            is_large or self.settings.solver == "minibatch" or self.settings.asks_for_batches
        )
        return self.spare_learner(n_series, roomiest_batch, seed) if is_wanted else None

    def spare_learner(self, n_series: int, roomiest_batch: int, seed: int) -> BagLearner | None:
        is_allowed = self.settings.solver != "exact"
        return BagLearner(self, n_series, roomiest_batch, seed) if is_allowed else None

    def new_memory(self, n_series: int, like: Tensor) -> list[Tensor]:
        """Each series' counts and running sums, and then its cells."""
        layout = self.layout
        values = like.new_empty(n_series, layout.n_channels, 0)
        counts = new_counts(values, self.words.extractors, layout.horizon)
        return counts + new_cells(values, layout.n_snapshots) if self.waves else counts

    def advance(
        self, values: Tensor, lengths: Tensor, rows: Tensor, snapshot: int, memory: list[Tensor]
    ) -> Tensor:
        return self.advance_through(values, lengths, rows, slice(snapshot, snapshot + 1), memory)[0]

    def advance_through(
        self, values: Tensor, lengths: Tensor, rows: Tensor, at: slice, memory: list[Tensor]
    ) -> Tensor:
        """Reads only the points since the previous snapshot, and the windows that end in them."""
        ends, room = self.layout.snapshots, self.layout.room(rows.device)
        edges = (ends[at.start - 1] if memory and at.start else 0, *ends[at])
        on_words, *on_waves = self.logistic.weight[at].split(self.widths, -1)
        extractors = self.words.extractors
        logits = advance_bags(values, lengths, rows, extractors, edges, memory[:2], on_words, room)
        if self.waves:
            logits += self.waves.advance(values, lengths, rows, at, memory[2:], *on_waves)
        return self.logistic.logits(logits, at)

    def can_start_over(self, device: torch.device) -> bool:
        sizes = sizes_for(device)
        ends = self.layout.snapshots[sizes.least_ahead - 1 :: sizes.least_ahead]
        return sum(ends) <= sizes.most_respelt

    def look_ahead(self, n_rows: int, snapshot: int) -> int:
        """So many that their work outweighs the overhead of a call."""
        sizes = sizes_for(self.logistic.weight.device)
        edges = (0, *self.layout.snapshots)[snapshot:]
        weighing = _POINTS_PER_SNAPSHOT + self.logistic.weight.shape[1] / 2
        work = [end - edges[0] + weighing * n for n, end in enumerate(edges)]
        enough = bisect_left(work, sizes.work_per_call / n_rows / sum(self.widths))
        return max(sizes.least_ahead, enough)

    def _solver_bytes(self, n_series: int) -> float:
        layout = self.layout
        return logistic_bytes(n_series, layout.n_snapshots, self.widths, layout.n_classes)
