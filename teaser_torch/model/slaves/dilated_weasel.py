"""The default slaves: logistic regression on bags of dilated words and on prefix summaries."""

import math
from bisect import bisect_left

import torch
from torch import Tensor

from teaser_torch.model.buffers import large_zeros
from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import GIB, Layout
from teaser_torch.model.slaves.bag_learner import BagLearner, BagSlaves
from teaser_torch.model.slaves.logistic import Logistic, logistic_bytes
from teaser_torch.model.slaves.settings import DilatedWeasel
from teaser_torch.model.summaries.waves import SummaryWaves
from teaser_torch.model.words.counting import WordCounter
from teaser_torch.model.words.dilated import PrefixWords
from teaser_torch.native import operators

_MAX_EXACT = 3_000  # beyond this, Gram matrices cost more time than epochs do
_MIN_MINIBATCH = 500  # below this, holding series out costs too much accuracy
# By the most series: folds, and rounds of them. A small set's slaves miss every series held out.
_FOLDS = {50: (10, 2), 100: (10, 1), math.inf: (5, 1)}
_POINTS_PER_SNAPSHOT = 8  # weighing a series at a snapshot costs as much as spelling so many
_LEAST_AHEAD = 4  # snapshots; each call also reads and writes all counts
_MOST_RESPELT = 900  # points, over all calls for a series that waits until the end
_WORK_PER_CALL = 1e8  # rows by points by features: a few milliseconds on a CPU


class DilatedWeaselSlaves(BagSlaves):
    """A series is encoded as (snapshot, feature): its bag of words, then its summaries' waves."""

    remedy = "Lower n_snapshots or the slave's n_extractors, or set its solver to 'minibatch'"

    def __init__(self, settings: DilatedWeasel, layout: Layout) -> None:
        super().__init__(layout)
        self.settings = settings
        self.words = PrefixWords(
            layout, settings.n_extractors, settings.word_length, settings.max_taps
        )
        self.counter = WordCounter(self.words)
        self.waves = SummaryWaves(layout, settings.n_waves) if settings.n_waves else None
        self.logistic = Logistic(
            layout.n_classes, settings.l2, settings.solver_steps, settings.borrow
        )
        self.n_words = self.words.n_words
        self.widths = [self.n_words, 2 * settings.n_waves] if self.waves else [self.n_words]

    def prepare(self, values: Tensor, lengths: Tensor, draws: Draws) -> None:
        self.words.fit(self.counter.whole_table(values), lengths, draws)
        if self.waves:
            self.waves.fit(values, lengths, draws)

    def blank(self, n_series: int, like: Tensor) -> Tensor:
        """Zeros, which `encode` leaves in place of the words that a snapshot cannot have yet."""
        shape = (n_series, self.layout.n_snapshots, sum(self.widths))
        zeros = large_zeros(shape, torch.float32, like.device)
        # Touched here in order, or tensor operations would have all threads wait on the same pages.
        return zeros if operators.can_run(like.device) else zeros.zero_()

    def encode(self, values: Tensor, lengths: Tensor, out: Tensor) -> None:
        self.counter.encode(values, lengths, out)
        if self.waves:
            self.waves.encode(values, lengths, out[..., self.n_words :])

    def fit(
        self, encoded: Tensor, lengths: Tensor, targets: Targets, draws: Draws, out_of_fold: bool
    ) -> Tensor:
        folds = None
        if out_of_fold:
            n_series = targets.n_effective - 1e-6
            n_folds, n_rounds = next(plan for most, plan in _FOLDS.items() if n_series <= most)
            folds = torch.stack([targets.folds(draws, n_folds) for _ in range(n_rounds)])
        return self.logistic.fit(encoded, targets, folds, self.widths)

    def fit_bytes(self, n_series: int) -> float:
        layout = self.layout
        return logistic_bytes(n_series, layout.n_snapshots, self.widths, layout.n_classes)

    def learner(self, n_series: int, device: torch.device, seed: int) -> BagLearner | None:
        over_budget = self.fit_bytes(n_series) > self.layout.memory_gib * GIB
        is_large = n_series > _MAX_EXACT or (over_budget and n_series >= _MIN_MINIBATCH)
        solver = self.settings.solver
        if solver == "minibatch" or (solver == "auto" and is_large):
            return BagLearner(self, n_series, device)
        return None

    def new_memory(self, n_series: int, like: Tensor) -> list[Tensor]:
        memory = self.counter.new_memory(n_series, like)
        return memory + self.waves.new_memory(n_series, like) if self.waves else memory

    def advance(
        self, values: Tensor, lengths: Tensor, rows: Tensor, snapshot: int, memory: list[Tensor]
    ) -> Tensor:
        return self.advance_through(values, lengths, rows, slice(snapshot, snapshot + 1), memory)[0]

    def can_start_over(self, device: torch.device) -> bool:
        """The kernels spell a short prefix again in less time than it takes to store its counts."""
        n_respelt = sum(self.layout.snapshots[_LEAST_AHEAD - 1 :: _LEAST_AHEAD])
        return n_respelt <= _MOST_RESPELT and operators.can_run(device)

    def look_ahead(self, n_rows: int, snapshot: int) -> int:
        """So many that their work outweighs the overhead of a call."""
        device = self.logistic.weight.device
        if device.type == "cpu" and not operators.can_run(device):
            return 2  # the work is several times dearer there
        edges = (0, *self.layout.snapshots)[snapshot:]
        weighing = _POINTS_PER_SNAPSHOT + self.layout.n_classes / 2
        work = [end - edges[0] + weighing * n for n, end in enumerate(edges)]
        return max(_LEAST_AHEAD, bisect_left(work, _WORK_PER_CALL / n_rows / sum(self.widths)))

    def advance_through(
        self, values: Tensor, lengths: Tensor, rows: Tensor, at: slice, memory: list[Tensor]
    ) -> Tensor:
        """Reads only the points since the previous snapshot, and the windows that end in them."""
        on_words, *on_waves = self.logistic.weight[at].split(self.widths, -1)
        logits = self.counter.advance(values, lengths, rows, at, memory[:2], on_words)
        if self.waves:
            logits += self.waves.advance(values, lengths, rows, at, memory[2:], *on_waves)
        return logits.mT.double() + self.logistic.bias[at, None]
