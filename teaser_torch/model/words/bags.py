"""From dilated words to counts, and from counts to the bags that the slaves read."""

from dataclasses import dataclass

from torch import Tensor

from teaser_torch.model.layout import chunks
from teaser_torch.model.words.dilated import DilatedWords


@dataclass(frozen=True)
class Tally:
    """Counts the words that end in a stretch of time.

    A word that ends at point t counts t times, since the newest points lie under few windows.
    Whole numbers keep the sums exact in any order.

    Attributes:
        time: (time,) consecutive positions in the series, from 0.
        place: (extractor,) where in a bag each extractor's words stand.
        bag: (time,) which of a series' bags a word goes to.
    """

    words: DilatedWords
    time: Tensor
    place: Tensor
    bag: Tensor

    def add(self, table: Tensor, lengths: Tensor, counts: Tensor) -> None:
        """Add to (series, bag * word) counts, from a signal table that ends where `time` does."""
        words, first_column = self.words, self.place[:, None] * 2**self.words.word_length
        in_table = self.time - self.time[-1] + table.shape[1] - 1
        size = words.layout.chunk_size(len(lengths) * words.bytes_per_point, table.device)
        for block in chunks(len(self.time), size):
            column = words(table, in_table[block])
            column += (first_column + self.bag[block] * words.n_words)[..., None]
            point = self.time[block] + 1
            whole_window = (point >= words.span[:, None]) * point.float()
            weight = whole_window * (point <= lengths[:, None])[:, None]
            counts.scatter_add_(1, column.flatten(0, 1).T, weight.flatten(1))


def accumulate(counts: Tensor) -> None:
    """The cumulative sum along axis 1, in place.

    Summing pairs first takes 2 log2(S) vectorised additions, several times faster than `cumsum_`.
    """
    if counts.shape[1] > 1:
        counts[:, 1::2].add_(counts[:, :-1:2])
        accumulate(counts[:, 1::2])
        counts[:, 2::2].add_(counts[:, 1:-1:2])


def to_bags(counts: Tensor, span: Tensor, seen: Tensor) -> Tensor:
    """The root of each word's share of its extractor's count, scaled to unit length, in place.

    Args:
        counts: (..., extractor * word), as `Tally` makes them.
        span: (extractor,), the first point at which each has a word.
        seen: (...), the last.
    """
    seen = seen[..., None]
    total = (seen * (seen + 1) - span * (span - 1)).clamp_min_(0) / 2
    n_active = (total > 0).sum(-1, keepdim=True)
    counts.unflatten(-1, (len(span), -1)).mul_(
        (total * n_active).clamp_min_(1).reciprocal_()[..., None]
    )
    return counts.rsqrt_().reciprocal_()  # sqrt_ is ten times slower on a CPU when zeros abound
