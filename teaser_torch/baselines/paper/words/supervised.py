"""WEASEL's words as published: every snapshot has its own terms, bins and vocabulary."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import one_hot, pad

from teaser_torch.baselines.paper.words.bins import N_LETTERS, information_gain_cuts, spell
from teaser_torch.baselines.paper.words.selection import (
    anova_f,
    best_per_group,
    chi_squared,
    rank_in_group,
)
from teaser_torch.baselines.paper.words.windows import LEVEL, Windows, WindowSample
from teaser_torch.model.learned import Learned

MAX_WORD_LENGTH = 8
_N_UNIGRAMS = N_LETTERS**MAX_WORD_LENGTH
NO_WORD = _N_UNIGRAMS * (_N_UNIGRAMS + 1)  # above every unigram and bigram
_WORD_BITS = NO_WORD.bit_length()  # (row << _WORD_BITS) + word is a key


@dataclass(frozen=True)
class Spelling:
    """For each snapshot: the letters in a word, and whether the level may be one of them."""

    word_length: Tensor  # (snapshot,)
    keep_level: Tensor  # (snapshot,)

    def last(self, n_snapshots: int) -> "Spelling":
        return Spelling(self.word_length[-n_snapshots:], self.keep_level[-n_snapshots:])


@dataclass(frozen=True)
class Runs:
    """Stretches of consecutive windows that spell one word. A row is a snapshot, or a view."""

    keys: Tensor  # (run,)
    series: Tensor  # (run,)
    lengths: Tensor  # (run,)
    n_series: int

    @classmethod
    def of(
        cls,
        unigrams: Tensor,
        inside: Tensor,
        series: Tensor,
        start: Tensor,
        width: Tensor,
        n_series: int,
    ) -> "Runs":
        """The runs of the unigrams, and of the bigrams of two windows one width apart.

        Args:
            unigrams, inside: (row, window) words, and whether each counts.
            series, start: (window,), series by series and in order of time.
            width: (row, 1) or (1, 1).
        """
        second = (start >= width.min()).nonzero()[:, 0].expand(len(unigrams), -1)
        first_words = unigrams.gather(1, (second - width).clamp_min_(0))
        bigrams = unigrams.gather(1, second) + (first_words + 1) * _N_UNIGRAMS
        words = torch.cat([unigrams, bigrams], 1)
        inside = torch.cat([inside, inside.gather(1, second) & (start[second[0]] >= width)], 1)

        series_bits = n_series.bit_length()
        words += torch.arange(len(words), device=words.device)[:, None] << _WORD_BITS
        words <<= series_bits
        words += torch.cat([series, series[second[0]]])
        tagged, lengths = words.masked_fill_(~inside, -1).unique_consecutive(return_counts=True)
        real = (tagged >= 0).nonzero()[:, 0]
        tagged = tagged.take(real)
        return cls(tagged >> series_bits, tagged & 2**series_bits - 1, lengths.take(real), n_series)

    def count(self, vocabulary: Tensor) -> Tensor:
        """(series, row, word) counts of the words in a sorted (row, word) vocabulary."""
        row = torch.arange(len(vocabulary), device=vocabulary.device)[:, None]
        known = ((row << _WORD_BITS) + vocabulary).flatten()
        column = torch.searchsorted(known, self.keys).clamp_max_(len(known) - 1)
        found = (self.lengths * (known.take(column) == self.keys)).float()
        counts = found.new_zeros(self.n_series * len(known))
        counts.index_add_(0, self.series * len(known) + column, found)
        return counts.view(self.n_series, *vocabulary.shape)


class SupervisedWords(Learned):
    """The unigrams and bigrams of one view.

    The snapshot axis may lack the first snapshots, which are too short for the view. So callers
    count snapshots from the end.
    """

    terms: Tensor  # (snapshot, letter)
    cuts: Tensor  # (snapshot, letter, 3); infinite for letters beyond the word length
    vocabulary: Tensor  # (snapshot, word), sorted, and filled up with NO_WORD

    def __init__(self, chi_threshold: float, max_words: int) -> None:
        super().__init__("terms", "cuts", "vocabulary")
        self.chi_threshold, self.max_words = chi_threshold, max_words

    def fit(
        self,
        windows: Windows,
        sample: WindowSample,
        labels: Tensor,
        kept: Tensor,
        spelling: Spelling,
    ) -> Tensor:
        """Learn from the `kept` series, and give the (snapshot, series, word) bags of all."""
        self._fit_quantiser(sample, labels, kept, spelling)
        unigrams = spell(windows.read(self.terms), self.cuts)
        width = labels.new_full((1, 1), windows.width)
        runs = Runs.of(unigrams, windows.inside, windows.series, windows.start, width, len(labels))
        counted = kept.take(runs.series).nonzero()[:, 0]
        renumbered = (kept.cumsum(0) - 1).take(runs.series.take(counted))
        self._fit_vocabulary(runs.keys.take(counted), renumbered, labels[kept])
        return runs.count(self.vocabulary).transpose(0, 1)

    def _fit_quantiser(
        self, sample: WindowSample, labels: Tensor, kept: Tensor, spelling: Spelling
    ) -> None:
        """Choose terms by ANOVA, and bins by information gain."""
        counted = sample.valid & kept[sample.series]
        members = (one_hot(labels).float()[sample.series] * counted[..., None]).mT.contiguous()
        f = anova_f(sample.terms, members)
        f[:, LEVEL] = torch.where(spelling.keep_level, f[:, LEVEL], -1)
        f, order = f.float().sort(descending=True, stable=True)
        self.terms = order[:, : int(spelling.word_length.max())].contiguous()
        cuts = information_gain_cuts(sample.terms.take_along_dim(self.terms[..., None], 1), members)
        letter = torch.arange(self.terms.shape[1], device=labels.device)
        used = (letter < spelling.word_length[:, None]) & (f[:, : len(letter)] >= 0)
        self.cuts = torch.where(used[..., None], cuts, torch.inf)

    def _fit_vocabulary(self, keys: Tensor, series: Tensor, labels: Tensor) -> None:
        """Keep each snapshot's words that pass the chi-squared test, the best if there are many."""
        keys, statistic = chi_squared(keys, series, labels)
        passed = statistic >= self.chi_threshold - 1e-9
        keys, statistic = keys[passed], statistic[passed].float()
        keys = keys[best_per_group(keys >> _WORD_BITS, statistic, self.max_words)]
        snapshot = keys >> _WORD_BITS
        column = rank_in_group(snapshot)
        n_columns = int(pad(column, (0, 1)).max()) + 1
        self.vocabulary = keys.new_full((len(self.terms), n_columns), NO_WORD)
        self.vocabulary[snapshot, column] = keys & 2**_WORD_BITS - 1
