"""Overlapping candidates of the default slave, which share their words.

Under normalize="none", most extractors read nothing but their window. Their word at a point of the
stream is then the same for every candidate, so it is spelt once, and a candidate's counts are a
difference of running sums.
"""

import torch
from torch import Tensor

from teaser_torch.events.candidates import Candidates
from teaser_torch.events.shared_summaries import CELL_CONTEXT, due_summaries
from teaser_torch.model.layout import chunks
from teaser_torch.model.modes import product_dtype
from teaser_torch.model.slaves.dilated_weasel import DilatedWeaselSlaves
from teaser_torch.model.summaries.waves import SummaryWaves
from teaser_torch.model.teaser import Teaser
from teaser_torch.model.words.bags import Tally, accumulate, count, count_dtype, points_of
from teaser_torch.model.words.signals import ONES, root_
from teaser_torch.model.words.spelling import Speller

_EXACT_IN_FLOAT32 = 4_096  # points; with more, a running sum of their positions could round


def candidates_for(model: Teaser, stride: int) -> Candidates:
    """The fastest way to take a stream through this model."""
    layout = model.layout
    can_share = isinstance(model.slaves, DilatedWeaselSlaves) and layout.normalize == "none"
    can_share &= layout.snapshots[0] >= CELL_CONTEXT and layout.n_snapshots > 1
    return SharedCandidates(model, stride) if can_share else Candidates(model, stride)


class _Part:
    """Some groups of extractors, with bags and weights of their own in order of span.

    Attributes:
        weight: (snapshot, class, word) on the roots of the counts, with the last snapshot first.
    """

    def __init__(self, slaves: DilatedWeaselSlaves, groups: Tensor) -> None:
        words, layout, n_letters = slaves.words, slaves.layout, slaves.words.word_length
        whole = slaves.counter.tally(layout.horizon)
        last_row_read = (words.filters != 0).any(1).cumsum(1).argmax(1)
        widths = ((last_row_read + 1) * groups).tolist()
        speller = Speller.arrange(words.filters, words.signal, words.lag, widths, n_letters)
        self.tally = tally = Tally.of(speller, words, layout.horizon)
        self.extractors = speller.extractors[tally.order]
        self.n_words = len(tally.span) * 2**n_letters
        self.first_column = torch.arange(0, self.n_words, 2**n_letters, device=groups.device)[
            :, None
        ]

        ends, in_whole_bag = layout.ends(groups.device), words.span.argsort(stable=True).argsort()
        columns = in_whole_bag[self.extractors]
        scales = whole.scales(ends)[columns] * (tally.span <= ends)
        weight = slaves.logistic.weight[..., : words.n_words].unflatten(
            -1, (words.n_extractors, -1)
        )
        self.weight = (weight[:, :, columns] * scales.T[:, None, :, None]).flatten(2).flip(0)

    def logits(self, counts: Tensor) -> Tensor:
        """From (snapshot, tick, word) counts, which are spoilt. The last snapshot comes first."""
        dtype = product_dtype(counts.device)
        return (self.weight.to(dtype) @ root_(counts).to(dtype).mT).mT


class SharedCandidates(Candidates):
    """Gives the logits of `Candidates`, to rounding, for evenly spaced snapshots."""

    def __init__(self, model: Teaser, stride: int) -> None:
        super().__init__(model, stride)
        assert isinstance(model.slaves, DilatedWeaselSlaves)
        self.slaves, words = model.slaves, model.slaves.words
        keeps_level = words.signal[:, 0] == ONES * 2 * model.layout.n_channels
        self.shared = _Part(self.slaves, keeps_level)
        self.own = None if keeps_level.all() else _Part(self.slaves, ~keeps_level)
        self._ages = model.layout.ends(model.device) // stride
        # Where in a bag the words of the latest points stand: (extractor, time).
        self._columns = self.shared.first_column.expand(-1, self.n_old * stride)
        self._arrange_first_words()

    def advance(self, points: Tensor, n_before: int) -> Tensor:
        values = self.model.conditioning(points[None])[0]
        windows = self._windows(values)
        logits = self._shared_words(values) + self.slaves.logistic.bias[:, None]
        if self.own:
            logits += self._own_words(self.own, windows)
        if self.slaves.waves:
            logits += self._waves(self.slaves.waves, windows)
        return logits.double()

    def _new_memory(self, n_candidates: int) -> list[Tensor]:
        return []

    def _shared_words(self, values: Tensor) -> Tensor:
        """A word counts as often as its position in the stream, less the candidate's start."""
        part, layout, tally = self.shared, self.model.layout, self.shared.tally
        table = self.slaves.counter.whole_table(values[None])
        time = torch.arange(values.shape[-1], device=values.device)
        sums = self._running_sums(self._spell_new(table), time)
        number, number_before, positions, positions_before = sums

        start = time[:: self.stride, None].to(sums.dtype)
        left_out = positions_before.addcmul_(start, number_before, value=-1)
        first = self._first_words(table[..., 0], time[:: self.stride]) + part.first_column
        left_out.scatter_add_(1, first.T, -tally.span.T.to(sums.dtype).expand(len(start), -1))

        # Views by (snapshot, tick, ...), the last snapshot first, since its candidate is oldest.
        n_ticks = len(start) - self.n_old
        left_out, start = (
            x.unfold(0, n_ticks, self.ages[0])[: layout.n_snapshots].mT for x in (left_out, start)
        )
        positions, number, logits = positions[self.n_old :], number[self.n_old :], []
        for some in chunks(n_ticks, layout.chunk_size(8 * left_out[:, 0].nbytes, values.device)):
            counts = positions[some] - left_out[:, some]
            counts.addcmul_(start[:, some], number[some], value=-1)
            logits.append(part.logits(counts.clamp_min_(0)))  # negative where no window is whole
        return torch.cat(logits, 1).flip(0)

    def _spell_new(self, table: Tensor) -> Tensor:
        """(extractor, time) where in a bag each word stands. Those of the old points are known."""
        part, n_known = self.shared, self._columns.shape[1]
        spelt = part.tally.spell(table, range(n_known, table.shape[1]))[..., 0]
        columns = torch.cat([self._columns, spelt + part.first_column], 1)
        self._columns = columns[:, -n_known:].clone()
        return columns

    def _running_sums(self, columns: Tensor, time: Tensor) -> Tensor:
        """(4, stride, word) the number of each word, and then the sum of its positions.

        Each comes twice: up to the stride's end, and up to the first word, that one included, of
        the candidate that begins with the stride.
        """
        n_strides, n_words = len(time) // self.stride, self.shared.n_words
        tick = (time // self.stride).expand_as(columns)
        candidate = ((time - self.shared.tally.span) // self.stride + 1).clamp_(0, n_strides)
        index = (torch.stack([tick, candidate]) * n_words + columns).flatten(1)
        dtype = torch.float32 if len(time) <= _EXACT_IN_FLOAT32 else torch.float64
        terms = torch.stack([torch.ones_like(time), time + 1]).to(dtype)
        terms = terms[:, None, None].expand(2, 2, *columns.shape).flatten(2)
        sums = terms.new_zeros(2, 2, (n_strides + 1) * n_words)  # a spare row for the latest words
        sums = sums.scatter_add_(2, index.expand(2, -1, -1), terms).view(4, -1, n_words)[:, :-1]
        accumulate(sums)
        return sums

    def _arrange_first_words(self) -> None:
        """What each shared extractor reads for a candidate's first word.

        That word is not the stream's, because a series' first difference is 0.
        """
        words, tally = self.slaves.words, self.shared.tally
        extractor, n_channels = self.shared.extractors, self.model.layout.n_channels
        group, width = extractor // words.group_size, tally.speller.bands[-1].shape[-1]
        self._signal = words.signal[group, :width, None]
        self._offset = (tally.span - 1 - words.lag[group, :width]).clamp_min(0)[..., None]
        is_difference = (self._signal >= n_channels) & (self._signal < 2 * n_channels)
        filters = words.filters.view(words.n_extractors, words.word_length, -1)
        self._filters = filters[extractor, :, :width] * ~(is_difference & (self._offset == 0)).mT

    def _first_words(self, table: Tensor, starts: Tensor) -> Tensor:
        """(extractor, candidate) words, from a (signal, time) table."""
        n_points, dtype = table.shape[1], product_dtype(table.device)
        index = (self._offset + starts).clamp_max_(n_points - 1).add_(self._signal, alpha=n_points)
        letters = (self._filters.to(dtype) @ table.take(index).to(dtype)).gt_(0)
        return (self.shared.tally.speller.place_values.to(dtype) @ letters)[:, 0].long()

    def _own_words(self, part: _Part, windows: Tensor) -> Tensor:
        """The extractors that read a candidate's running statistics spell each one anew."""
        layout, device = self.model.layout, windows.device
        tally, time, n_candidates = part.tally, range(layout.horizon), len(windows)
        shape = (
            len(tally.span),
            layout.n_snapshots,
            n_candidates,
            2**self.slaves.words.word_length,
        )
        counts = windows.new_zeros(shape, dtype=count_dtype(layout))
        candidate = torch.arange(n_candidates, device=device)
        snapshot = torch.arange(layout.horizon, device=device)[:, None] // layout.snapshots[0]
        words = tally.spell(self.slaves.counter.whole_table(windows), time)
        points = points_of(time, torch.full_like(candidate, layout.horizon))
        count(words, points, tally.span, snapshot * n_candidates + candidate, counts.flatten(1, 2))
        accumulate(counts)
        due = counts.movedim(0, 2)[snapshot[:: layout.snapshots[0]], self._rows_due(windows).T]
        return part.logits(due.flatten(2).flip(0)).flip(0)

    def _waves(self, waves: SummaryWaves, windows: Tensor) -> Tensor:
        every = due_summaries(windows, self._rows_due(windows), waves.layout, self.stride)
        summaries = every[..., waves.chosen]
        features = windows.new_empty(*summaries.shape[:2], 2 * waves.n_waves, dtype=torch.float32)
        waves._waves(summaries, slice(None), features)
        weight, dtype = self.slaves.logistic.weight, product_dtype(windows.device)
        return features.transpose(0, 1).to(dtype) @ weight[..., self.slaves.n_words :].mT.to(dtype)

    def _rows_due(self, windows: Tensor) -> Tensor:
        """(tick, snapshot) the candidate that reaches each snapshot at each tick."""
        newest = torch.arange(self.n_old, len(windows), device=windows.device)
        return newest[:, None] + 1 - self._ages
