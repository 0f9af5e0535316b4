"""WEASEL's words as published: every snapshot has its own terms, bins and vocabulary."""

import torch
from torch import Tensor
from torch.nn.functional import one_hot, pad

from teaser_torch.model.draws import Draws
from teaser_torch.model.learned import Learned
from teaser_torch.model.words.bins import N_LETTERS, information_gain_cuts, spell
from teaser_torch.model.words.selection import anova_f, best_per_group, chi_squared, rank_in_group
from teaser_torch.model.words.windows import LEVEL, Windows

MAX_WORD_LENGTH = 8
_N_UNIGRAMS = N_LETTERS**MAX_WORD_LENGTH
_NO_WORD = _N_UNIGRAMS * (_N_UNIGRAMS + 1)  # above every unigram and bigram
_STRIDE = _NO_WORD + 1  # snapshot * _STRIDE + word is a key that sorts by snapshot


class SupervisedWords(Learned):
    """The unigrams and bigrams of one view."""

    terms: Tensor  # (snapshot, letter)
    cuts: Tensor  # (snapshot, letter, 3); infinite for letters beyond the word length
    vocabulary: Tensor  # (snapshot, word), sorted, and filled up with _NO_WORD

    def __init__(self, chi_threshold: float, max_words: int) -> None:
        super().__init__("terms", "cuts", "vocabulary")
        self.chi_threshold, self.max_words = chi_threshold, max_words

    def fit_quantiser(
        self,
        windows: Windows,
        labels: Tensor,
        word_length: Tensor,
        keep_level: Tensor,
        draws: Draws,
    ) -> None:
        """Choose terms by ANOVA and bins by information gain, under (snapshot,) settings."""
        if not len(windows.start):
            self.terms = labels.new_zeros(len(word_length), 0)
            self.cuts = windows.terms.new_zeros(len(word_length), 0, N_LETTERS - 1)
            return
        sample = windows.sample_disjoint(draws)
        members = (one_hot(labels)[sample.series] * sample.valid[..., None]).mT.float().contiguous()
        f = anova_f(sample.terms, members)
        f[:, LEVEL] = torch.where(keep_level, f[:, LEVEL], -1)
        f, order = f.float().sort(descending=True, stable=True)
        self.terms = order[:, : int(word_length.max())].contiguous()
        cuts = information_gain_cuts(sample.terms.take_along_dim(self.terms[..., None], 1), members)
        letter = torch.arange(self.terms.shape[1], device=labels.device)
        used = (letter < word_length[:, None]) & (f[:, : len(letter)] >= 0)
        self.cuts = torch.where(used[..., None], cuts, torch.inf)

    def occurrences(self, windows: Windows, snapshots: slice) -> tuple[Tensor, Tensor]:
        """The key and the series of each unigram, and of each bigram one width apart."""
        snapshot, window = windows.inside.nonzero(as_tuple=True)
        terms = windows.read(snapshot[:, None], window[:, None], self.terms[snapshots][snapshot])
        unigrams = snapshot * _STRIDE + spell(terms, self.cuts[snapshots][snapshot])
        second = (windows.start[window] >= windows.width).nonzero()[:, 0]
        bigrams = unigrams[second] + (unigrams[second - windows.width] % _STRIDE + 1) * _N_UNIGRAMS
        series = windows.series[window]
        return torch.cat([unigrams, bigrams]), torch.cat([series, series[second]])

    def fit_vocabulary(self, keys: Tensor, series: Tensor, labels: Tensor) -> None:
        """Keep each snapshot's words that pass the chi-squared test, the best if there are many."""
        keys, statistic = chi_squared(keys, series, labels)
        passed = statistic >= self.chi_threshold - 1e-9
        keys, statistic = keys[passed], statistic[passed].float()
        keys = keys[best_per_group(keys // _STRIDE, statistic, self.max_words)]
        snapshot = keys // _STRIDE
        column = rank_in_group(snapshot)
        n_columns = int(pad(column, (0, 1)).max()) + 1
        self.vocabulary = keys.new_full((len(self.terms), n_columns), _NO_WORD)
        self.vocabulary[snapshot, column] = keys % _STRIDE

    def count(self, keys: Tensor, series: Tensor, n_series: int, snapshots: slice) -> Tensor:
        """(series, snapshot, word) counts of the occurrences that are in the vocabulary."""
        vocabulary = self.vocabulary[snapshots]
        snapshot = torch.arange(len(vocabulary), device=keys.device)[:, None]
        known = (snapshot * _STRIDE + vocabulary).flatten()
        column = torch.searchsorted(known, keys).clamp_max_(len(known) - 1)
        counts = keys.new_zeros(n_series * len(known), dtype=torch.float32)
        counts.index_add_(0, series * len(known) + column, (known[column] == keys).float())
        return counts.view(n_series, *vocabulary.shape)
