"""Each C kernel's time for one series of a training batch, and its share of one core's peak.

The peak is that of a large float32 product in torch. Only the products that the model defines are
counted: a multiplication and an addition for each tap of a letter, and for each weight. The kernels
skip the words that do not occur, so their share can exceed 1. The series are white noise, which has
more different words than most data.
"""

import argparse
import time
from collections import defaultdict
from unittest.mock import patch

import pandas as pd
import torch

from teaser_torch import DilatedWeasel
from teaser_torch.model.draws import Draws
from teaser_torch.model.layout import Layout
from teaser_torch.model.snapshots import dense_early
from teaser_torch.native import library, operators

KERNELS = (
    "spell",
    "weigh_bags",
    "combine_bags",
    "bag_moments",
    "summarise",
    "write_waves",
    "weigh_waves",
    "combine_waves",
)
N_SERIES = 128


def cpu_seconds(work, *args) -> float:
    started = time.process_time()
    work(*args)
    return time.process_time() - started


def time_kernels(slaves, values, lengths, repeats: int) -> dict[str, float]:
    """The least CPU seconds that each kernel takes on one batch of whole series."""
    shape = (slaves.layout.n_snapshots, slaves.layout.n_classes)
    least, spent = {}, defaultdict(float)
    weights = [torch.randn(*shape, width) for width in slaves.widths]
    gram = torch.empty(shape[0], N_SERIES, N_SERIES)

    def timed(name, kernel):
        def call(*args):
            spent[name] += cpu_seconds(kernel, *args)

        return call

    with patch.multiple(operators, **{k: timed(k, getattr(operators, k)) for k in KERNELS}):
        for _ in range(repeats):
            spent.clear()
            for features, own in zip(slaves.features(values, lengths), weights, strict=True):
                features.combine(features.weigh(own), features.moments(gram))
            least = {name: min(spent[name], least.get(name, spent[name])) for name in KERNELS}
    return least


def operations(slaves) -> dict[str, int]:
    """Floating-point operations for one series."""
    span = slaves.words.span
    dilation = slaves.words.lag[:, 3].repeat_interleave(slaves.words.group_size)
    layout, letters = slaves.layout, slaves.words.word_length
    taps = int((((span - 1) // dilation + 3) * (layout.horizon - span + 1)).sum())
    n_weights = sum(int((span <= end).sum()) for end in layout.snapshots) * 2**letters
    products = 2 * n_weights * layout.n_classes
    phases = 2 * 3 * layout.n_snapshots * slaves.waves.n_waves
    on_waves = phases + 2 * layout.n_snapshots * layout.n_classes * slaves.widths[1]
    return {
        "spell": 2 * taps * letters,
        "weigh_bags": products,
        "combine_bags": products,
        "bag_moments": 2 * n_weights * N_SERIES,
        "write_waves": phases,
        "weigh_waves": on_waves,
        "combine_waves": on_waves,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", default=["200x3", "46x24"], metavar="LENGTHxCLASSES")
    parser.add_argument("--repeats", type=int, default=7)
    args = parser.parse_args()
    if library.library() is None:
        raise SystemExit(library.describe())
    torch.set_num_threads(1)
    square = torch.rand(1024, 1024)
    peak = 2 * 1024**3 / min(cpu_seconds(torch.mm, square, square) for _ in range(args.repeats))
    print(f"{library.describe()}; a large product reaches {peak / 1e9:.0f} GFLOP/s on one core")
    for size in args.sizes:
        length, n_classes = map(int, size.split("x"))
        layout = Layout(tuple(dense_early(length, length / 50)), 1, n_classes, "prefix", 1.0)
        slaves, lengths = DilatedWeasel().build(layout), torch.full((N_SERIES,), length)
        values = torch.randn(N_SERIES, 1, length, generator=torch.manual_seed(0)).double()
        slaves.prepare(values, lengths, Draws(0, values.device))
        each = pd.Series(time_kernels(slaves, values, lengths, args.repeats)) / N_SERIES
        flops = pd.Series(operations(slaves))
        table = {"microseconds": 1e6 * each, "MFLOP": flops / 1e6, "of peak": flops / each / peak}
        print(size, pd.DataFrame(table, each.index).round(2).to_string(na_rep=""), sep="\n")


if __name__ == "__main__":
    main()
