"""The published slaves: WEASEL on each z-normalised snapshot, with logistic regression."""

from bisect import bisect_left
from itertools import groupby, product

import torch
from torch import Tensor, nn
from torch.nn.functional import one_hot, pad

from teaser_torch.baselines.paper.settings import Weasel
from teaser_torch.baselines.paper.words.reading import Band
from teaser_torch.baselines.paper.words.supervised import Spelling, SupervisedWords
from teaser_torch.baselines.paper.words.windows import View, Windows, WindowSample, spread_views
from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import Layout
from teaser_torch.model.slaves.base import Slaves
from teaser_torch.model.slaves.logistic import Logistic
from teaser_torch.model.solvers.logistic import LogisticSolution, solve_logistic
from teaser_torch.model.stages import tracked

_SPELLINGS = tuple(
    product((False, True), (4, 6))
)  # (keep the level, letters); ties go to the first
_N_SELECTION_VIEWS = 16
_N_SELECTION_FOLDS = 10
_N_REFIT_FOLDS = 5
_SOLVER_STEPS = 40
_BAND = 16  # so many neighbouring widths are read together
_BYTES_PER_WINDOW = 200  # at one snapshot, on its way to the counts


class Products:
    """The inner products of bags, summed view by view, so that no bag need be kept.

    Bags are not centred: a series with few known words should get logits near 0.
    """

    def __init__(self, n_snapshots: int, targets: Targets) -> None:
        self.targets = targets
        self.gram = targets.labels.new_zeros(
            n_snapshots, len(targets), len(targets), dtype=torch.float32
        )

    def add(self, bags: Tensor) -> None:
        """Take a view's (snapshot, series, word) bags, for the last snapshots."""
        self.gram[-len(bags) :].baddbmm_(bags, bags.mT)

    @property
    def scale(self) -> Tensor:
        """The (snapshot,) factor that gives the bags a mean squared length of 1."""
        return (self.gram.diagonal(dim1=1, dim2=2).mean(1) + 1).rsqrt()

    def solve(self, kept: Tensor, l2: float) -> LogisticSolution:
        """A logistic regression for each snapshot and each row of (subset, series) `kept`."""
        gram = (self.gram + 1) * self.scale.square()[:, None, None]  # the 1 is the intercept's
        targets = one_hot(self.targets.labels, len(self.targets.shares)).T.float().contiguous()
        return solve_logistic(
            gram, targets, (kept * self.targets.weights).float(), l2, _SOLVER_STEPS
        )

    def held_out_logits(self, folds: Tensor, l2: float) -> Tensor:
        """(snapshot, series, class) logits where (fold, series) `folds` hold out; else 0."""
        return (self.solve(~folds, l2).logits * folds[:, None]).sum(1).mT


class WeaselSlaves(Slaves):
    """A fit slides each view's windows once, for all snapshots, spellings and folds."""

    def __init__(self, settings: Weasel, layout: Layout) -> None:
        super().__init__(layout)
        self.settings = settings
        self.views = spread_views(layout, 2, settings.max_window, settings.n_windows)
        self._words = [self._new_words() for _ in self.views]
        self.words = nn.ModuleList(self._words)
        self.logistic = Logistic(layout.n_classes, settings.l2, _SOLVER_STEPS)

    def fit(
        self, encoded: Tensor, lengths: Tensor, targets: Targets, draws: Draws, out_of_fold: bool
    ) -> Tensor:
        n_snapshots, labels, l2 = self.layout.n_snapshots, targets.labels, self.settings.l2
        step = -(-len(self.views) // _N_SELECTION_VIEWS)
        slid = {
            view: self._slide(encoded, lengths, view, draws)
            for view in self.views[step // 2 :: step]
        }
        spelling = self._choose_spelling(list(slid.values()), targets, draws)

        # These words have seen the labels, so out-of-fold logits need each fold to have its own.
        folds = targets.folds(draws, _N_REFIT_FOLDS) if out_of_fold else labels.new_zeros(0)
        refits = [(fold, Products(n_snapshots, targets)) for fold in folds if not fold.all()]
        every, whole, bags = torch.ones_like(labels).bool(), Products(n_snapshots, targets), []
        for view, words in tracked(list(zip(self.views, self._words, strict=True)), "words"):
            if view not in slid:
                slid[view] = self._slide(encoded, lengths, view, draws)
            windows, sample = slid.pop(view)
            own = spelling.last(len(windows.inside))
            for fold, products in refits:
                products.add(words.fit(windows, sample, labels, ~fold, own))
            bags.append(words.fit(windows, sample, labels, every, own))
            whole.add(bags[-1])

        solution = whole.solve(every[None], l2)
        self._adopt(solution.coefficients[:, 0] * whole.scale.square()[:, None, None], bags)
        if not out_of_fold:
            return solution.logits[:, 0].mT
        unseen = (products.held_out_logits(fold[None], l2) for fold, products in refits)
        return sum(unseen, torch.zeros_like(solution.logits[:, 0].mT))

    def fit_bytes(self, n_series: int) -> float:
        layout, n_words = self.layout, self.settings.max_words
        n_rows = sum(len(layout.snapshots[self._long_enough(view)]) for view in self.views)
        grams = (4 + _N_REFIT_FOLDS) * layout.n_snapshots * n_series
        solver = 100 * layout.n_classes * layout.n_snapshots
        windows = layout.horizon * (
            _BYTES_PER_WINDOW * layout.n_snapshots + _N_SELECTION_VIEWS * 8 * 50
        )
        weights = 16 * layout.n_snapshots * layout.n_classes * len(self.views) * n_words
        return n_series * (4.0 * (n_rows * n_words + grams + solver) + windows) + weights

    def advance(
        self, values: Tensor, lengths: Tensor, rows: Tensor, snapshot: int, memory: list[Tensor]
    ) -> Tensor:
        parts = rows.split(self.layout.batch_size(16 * self.logistic.weight.shape[-1]))
        bags = (self._bags(values[part], lengths[part], snapshot) for part in parts)
        return torch.cat([self.logistic(bag, snapshot) for bag in bags])

    def _new_words(self) -> SupervisedWords:
        return SupervisedWords(self.settings.chi_threshold, self.settings.max_words)

    def _long_enough(self, view: View) -> slice:
        """The snapshots that hold a whole window of the view."""
        return slice(bisect_left(self.layout.snapshots, view.width), None)

    def _slide(
        self, values: Tensor, lengths: Tensor, view: View, draws: Draws
    ) -> tuple[Windows, WindowSample]:
        snapshots, scaled_level = self._long_enough(view), self.settings.scaled_level
        windows = Windows(values, lengths, view, self.layout, snapshots, scaled_level)
        return windows, windows.sample_disjoint(draws)

    def _choose_spelling(
        self, slid: list[tuple[Windows, WindowSample]], targets: Targets, draws: Draws
    ) -> Spelling:
        """For each snapshot, the spelling whose logistic regression does best in 10 folds."""
        n_snapshots, labels = self.layout.n_snapshots, targets.labels
        folds, every = targets.folds(draws, _N_SELECTION_FOLDS), torch.ones_like(labels).bool()
        candidates, words, merit = labels.new_tensor(_SPELLINGS), self._new_words(), []
        for candidate in tracked(list(candidates), "word lengths"):
            products = Products(n_snapshots, targets)
            for windows, sample in slid:
                spelling = _as_spelling(candidate.expand(len(windows.inside), -1))
                products.add(words.fit(windows, sample, labels, every, spelling))
            correct = products.held_out_logits(folds, self.settings.l2).argmax(-1) == labels
            merit.append((correct * targets.weights).sum(-1).float())
        return _as_spelling(candidates[torch.stack(merit).argmax(0)])

    def _adopt(self, coefficients: Tensor, bags: list[Tensor]) -> None:
        """Turn (snapshot, class, series) coefficients into weights for each view's words."""
        weights = [
            pad(coefficients[-len(bag) :] @ bag, (0, 0, 0, 0, len(coefficients) - len(bag), 0))
            for bag in bags
        ]
        self.logistic.weight, self.logistic.bias = torch.cat(weights, -1), coefficients.sum(-1)

    def _bags(self, values: Tensor, lengths: Tensor, snapshot: int) -> Tensor:
        """The (series, word) bags at one snapshot."""
        layout, scaled_level = self.layout, self.settings.scaled_level

        def band(pair: tuple[View, SupervisedWords]) -> tuple[bool, int, int]:
            view = pair[0]
            return view.width <= layout.snapshots[snapshot], view.channel, view.width // _BAND

        bags = []
        for (has_windows, *_), pairs in groupby(zip(self.views, self._words, strict=True), band):
            views, words = zip(*pairs, strict=True)
            if has_windows:
                bags.append(
                    Band(views, words, layout, snapshot, scaled_level).bags(values, lengths)
                )
            else:
                n_words = sum(one.vocabulary.shape[1] for one in words)
                bags.append(self.logistic.weight.new_zeros(len(values), n_words))
        return torch.cat(bags, -1)


def _as_spelling(pairs: Tensor) -> Spelling:
    return Spelling(pairs[:, 1], pairs[:, 0].bool())
