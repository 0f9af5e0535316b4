"""From counts of dilated words to the bags that the slaves read."""

from torch import Tensor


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
        counts: (..., extractor * word), where a word that ends at point t has counted t times.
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
