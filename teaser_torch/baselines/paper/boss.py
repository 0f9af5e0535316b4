"""BOSS slaves: for each snapshot, a vote of 1-NN classifiers on bags of unsupervised words."""

from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from teaser_torch.baselines.neighbours import NeighbourSlaves, leave_group_out
from teaser_torch.baselines.paper.settings import Boss
from teaser_torch.baselines.paper.words.bins import N_LETTERS, equal_depth_cuts, spell
from teaser_torch.baselines.paper.words.windows import View, Windows, spread_views
from teaser_torch.model.draws import Draws
from teaser_torch.model.goals.targets import Targets
from teaser_torch.model.layout import Layout
from teaser_torch.model.stages import tracked

_NARROWEST = 4
_GOOD_ENOUGH = 0.92  # of the best member's accuracy, to get a vote
_SPARE_VOTES = 0.1  # shared among the classes, so that no probability is 0


def boss_distance(queries: Tensor, references: Tensor) -> Tensor:
    """The squared distance over the query's own words: (snapshot, query, reference).

    Both arguments are (snapshot, series, word) counts.
    """
    own = queries.square().sum(-1, keepdim=True)
    return own - 2 * queries @ references.mT + queries.sign() @ references.square().mT


def _entries(bags: Tensor, member: int) -> Tensor:
    """(2, entry) places and counts of the words in a member's (snapshot, series, word) bags."""
    places = bags.flatten().nonzero()[:, 0]
    return torch.stack([places + member * bags.numel(), bags.take(places).long()])


class BossSlaves(NeighbourSlaves):
    """The training series' bags are counted once, in `fit` or on loading, and kept sparse."""

    cuts: Tensor  # (member, snapshot, letter, 3)
    voting: Tensor  # (member, snapshot)
    known: Tensor  # (2, entry): a place in (member, snapshot, series, word), sorted, and its count

    def __init__(self, settings: Boss, layout: Layout) -> None:
        super().__init__(layout, "cuts", "voting")
        self.register_buffer("known", torch.empty(0, device="cpu"), persistent=False)
        self.word_length = settings.word_length
        self.views = spread_views(layout, _NARROWEST, layout.horizon, settings.n_windows)

    def fit(
        self, encoded: Tensor, lengths: Tensor, targets: Targets, draws: Draws, out_of_fold: bool
    ) -> Tensor:
        self.values, self.lengths, self.labels = encoded, lengths, targets.labels
        shape = (len(self.views), self.layout.n_snapshots, self.word_length, N_LETTERS - 1)
        self.cuts = encoded.new_full(shape, torch.inf)
        ballots, known = [], []
        for member, view in enumerate(tracked(self.views, "words")):
            windows, cuts = self._slide(encoded, lengths, view, slice(None)), self.cuts[member]
            sample = windows.sample_disjoint(draws)
            cuts[:, : len(windows.terms)] = equal_depth_cuts(sample.terms, sample.valid)
            bags = self._bags(windows, cuts)
            known.append(_entries(bags, member))
            ballots.append(self._ballot(leave_group_out(boss_distance(bags, bags), targets), bags))
        votes = torch.stack(ballots)  # (member, snapshot, series, class)
        correct = (votes * one_hot(targets.labels, self.layout.n_classes)).sum(-1)
        merit = (correct * targets.weights).sum(-1)
        self.voting = merit >= _GOOD_ENOUGH * merit.amax(0)
        self._remember(known)
        return self._tally(votes, self.voting)

    def fit_bytes(self, n_series: int) -> float:
        bags = 8.0 * 3 * (N_LETTERS**self.word_length + n_series) * self.layout.n_snapshots
        return n_series * (bags + (400 + 32 * len(self.views)) * sum(self.layout.snapshots))

    def advance(
        self, values: Tensor, lengths: Tensor, rows: Tensor, snapshot: int, memory: list[Tensor]
    ) -> Tensor:
        at, ballots = slice(snapshot, snapshot + 1), []
        values, lengths = values[rows], lengths[rows]
        members = self.voting[:, snapshot].nonzero()[:, 0]
        for member in members.tolist():
            windows = self._slide(values, lengths, self.views[member], at)
            bags = self._bags(windows, self.cuts[member, at])
            ballots.append(self._ballot(boss_distance(bags, self._recall(member, snapshot)), bags))
        return self._tally(torch.stack(ballots), self.voting[members, at])[0]

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *args: Any) -> None:
        super()._load_from_state_dict(state, prefix, *args)
        if self.voting.numel():
            slid = (self._slide(self.values, self.lengths, v, slice(None)) for v in self.views)
            self._remember([_entries(self._bags(w, self.cuts[m]), m) for m, w in enumerate(slid)])

    @property
    def _block(self) -> int:
        """The size of one member's training bags at one snapshot."""
        return len(self.labels) * N_LETTERS**self.word_length

    def _remember(self, entries: list[Tensor]) -> None:
        """Keep the training bags of those who vote, from each member's `_entries`."""
        known = torch.cat(entries, 1)
        self.known = known[:, self.voting.flatten()[known[0] // self._block]]

    def _recall(self, member: int, snapshot: int) -> Tensor:
        """The (1, series, word) training bags."""
        first = (member * self.layout.n_snapshots + snapshot) * self._block
        bounds = self.known.new_tensor([first, first + self._block])
        places, counts = self.known[:, slice(*torch.searchsorted(self.known[0], bounds).tolist())]
        bags = self.cuts.new_zeros(self._block).index_copy_(0, places - first, counts.double())
        return bags.view(1, len(self.labels), -1)

    def _slide(self, values: Tensor, lengths: Tensor, view: View, snapshots: slice) -> Windows:
        """Windows with the leading terms, which start with the level only where level is kept."""
        first = int(self.layout.normalize == "prefix")
        terms = torch.arange(view.width, device=values.device)[first : first + self.word_length]
        return Windows(values, lengths, view, self.layout, snapshots, wanted=terms)

    def _bags(self, windows: Windows, cuts: Tensor) -> Tensor:
        """(snapshot, series, word) counts, where a run of one word counts once."""
        terms = windows.terms.expand(len(cuts), -1)
        words = spell(windows.read(terms), cuts[:, : terms.shape[1]])
        is_new = windows.inside & ((windows.start == 0) | (words != words.roll(1, 1)))
        n_words = N_LETTERS**self.word_length
        bags = cuts.new_zeros(len(cuts), windows.n_series * n_words)
        bags.scatter_add_(1, windows.series * n_words + words, is_new.double())
        return bags.unflatten(1, (-1, n_words))

    def _ballot(self, distances: Tensor, bags: Tensor) -> Tensor:
        """One-hot (snapshot, series, class) votes; a series too short for any word gets none."""
        nearest = self.labels[distances.argmin(-1)]
        return one_hot(nearest, self.layout.n_classes).bool() & bags.any(-1, keepdim=True)

    def _tally(self, votes: Tensor, voting: Tensor) -> Tensor:
        counted = (votes & voting[..., None, None]).sum(0).double()
        return (counted + _SPARE_VOTES / self.layout.n_classes).log()
