"""Bags of words at every snapshot: of whole series at once, or a few snapshots at a time.

A word that ends at point t counts t times, since the newest points lie under few windows. A bag
holds the root of each word's share of its extractor's count, and is scaled to unit length.

`values` are float64 (series, channel, time), `lengths` (series,), and `ends` the snapshots. `room`
is the bytes that temporaries may take.
"""

from bisect import bisect_right
from collections.abc import Iterator

import torch
from torch import Tensor

from teaser_torch.ops.buffers import constant, large_empty
from teaser_torch.ops.dispatch import operator
from teaser_torch.ops.features import Features, ScaledFeatures
from teaser_torch.ops.signals import no_sums, root, signal_table
from teaser_torch.ops.sizes import chunks
from teaser_torch.ops.spelling import Extractors, spell

_LONGEST_IN_FLOAT32 = 5_792  # 1 + 2 + ... + this is the last such sum below 2^24
_SIGNAL_BYTES = 160  # for one point of one channel, on its way into the signal table


@operator
def bags(
    values: Tensor, lengths: Tensor, extractors: Extractors, ends: tuple[int, ...], room: int
) -> Features:
    """The (snapshot, series, word) bags of whole series."""
    shape = (len(values), len(ends), len(extractors), 2**extractors.word_length)
    roots = large_empty(shape, torch.float32, values.device)
    bytes_each = 8 * shape[2] * shape[3] + _SIGNAL_BYTES * values.shape[1] * ends[-1]
    for part in chunks(len(values), room / bytes_each):
        memory = new_counts(values[part], extractors, ends[-1])
        _count(values[part], lengths[part], extractors, (0, *ends), memory, room, roots[part])
    return ScaledFeatures(roots, _scales(lengths, extractors, ends))


@operator
def new_counts(values: Tensor, extractors: Extractors, horizon: int) -> list[Tensor]:
    """Zeroed (series, extractor, word) counts, and the sums behind the running statistics.

    The counts are exact, so the order in which a device adds them up cannot matter.
    """
    dtype = torch.float32 if horizon <= _LONGEST_IN_FLOAT32 else torch.float64
    shape = (len(values), len(extractors), 2**extractors.word_length)
    return [large_empty(shape, dtype, values.device).zero_(), no_sums(len(values), values)]


@operator
def advance_bags(
    values: Tensor,
    lengths: Tensor,
    rows: Tensor,
    extractors: Extractors,
    edges: tuple[int, ...],
    memory: list[Tensor],
    weight: Tensor,
    room: int,
) -> Tensor:
    """The (snapshot, class, row) products of (snapshot, class, word) weights with some rows' bags.

    Args:
        edges: the point up to which `memory` has counted, and then the snapshots to weigh.
        memory: from `new_counts`, and updated. If it is empty, `edges` begin at 0.
    """
    n_snapshots, _, n_words = weight.shape
    first = max(0, edges[0] - extractors.spans[-1])
    bytes_each = (4 * n_snapshots + 8) * n_words
    bytes_each += _SIGNAL_BYTES * values.shape[1] * (edges[-1] - first)
    products = weight.new_empty(*weight.shape[:2], len(rows))
    for part in chunks(len(rows), room / bytes_each):
        some, seen = rows[part], lengths[rows[part]]
        context = values[..., first : edges[-1]].index_select(0, some)
        own = [kept[some] for kept in memory] or new_counts(context, extractors, edges[-1])
        roots = large_empty(
            (len(some), n_snapshots, *own[0].shape[1:]), weight.dtype, weight.device
        )
        _count(context, seen, extractors, edges, own, room, roots)
        scales = _scales(seen, extractors, edges[1:])
        products[..., part] = ScaledFeatures(roots, scales).weigh(weight)
        for kept, updated in zip(memory, own, strict=False):
            kept[some] = updated
    return products


def _count(
    context: Tensor,
    lengths: Tensor,
    extractors: Extractors,
    edges: tuple[int, ...],
    memory: list[Tensor],
    room: int,
    roots: Tensor,
) -> None:
    """Count the words between `edges`, and write the counts' roots at each.

    Args:
        context: those points, after any earlier ones that a window may reach back to.
        roots: (series, snapshot, extractor, word).
    """
    (counts, sums), start, stop = memory, edges[0], edges[-1]
    table = signal_table(context[..., :stop], start, stop - start, sums)
    points = torch.arange(start + 1, stop + 1, dtype=counts.dtype, device=counts.device)[:, None]
    span, is_running = constant(extractors.spans, counts.device), points <= lengths
    for block in chunks(stop - start, room / (len(lengths) * extractors.bytes_per_point)):
        words = spell(table, range(table.shape[1])[start - stop :][block], extractors).int()
        worth = points[block] * (points[block] >= span[:, None, None]) * is_running[block]
        for snapshot, new in _stretches(edges, times := range(start, stop)[block]):
            n = bisect_right(extractors.spans, edges[snapshot + 1])  # those that have a word
            counts[:, :n].permute(1, 2, 0).scatter_add_(1, words[:n, new], worth[:n, new])
            if times[new].stop == edges[snapshot + 1]:
                root(counts, out=roots[:, snapshot])


def _scales(lengths: Tensor, extractors: Extractors, ends: tuple[int, ...]) -> Tensor:
    """The (series, snapshot, extractor) factors from the counts' roots to bags."""
    span = constant(extractors.spans, lengths.device)
    seen = lengths.minimum(constant(ends, lengths.device)[:, None])[:, None]  # series last
    half_active = torch.bucketize(seen, span, right=True).double() / 2
    totals = span.new_empty(len(ends), len(span), len(lengths), dtype=torch.float32)
    # The sum of span ... seen, times the extractors that have a word.
    torch.addcmul(
        half_active * seen * (seen + 1), half_active, (span * (1 - span))[:, None], out=totals
    )
    return totals.clamp_min_(1).rsqrt_().permute(2, 0, 1)


def _stretches(edges: tuple[int, ...], times: range) -> Iterator[tuple[int, slice]]:
    """The snapshots that get new points from `times`, each with its part of those."""
    for snapshot in range(bisect_right(edges, times[0]) - 1, bisect_right(edges, times[-1])):
        start, stop = (edge - times.start for edge in edges[snapshot : snapshot + 2])
        yield snapshot, slice(max(0, start), stop)
