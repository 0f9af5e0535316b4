"""What a large fit asks of its device for each series, beside this machine's limits.

The C kernels count as one operation each, which moves its operands once. Set TEASER_NATIVE=off to
count the tensor operations.
"""

import argparse
import os

import torch

from benchmarks.counting import OperatorCount
from benchmarks.harness import seconds
from teaser_torch import TeaserClassifier
from teaser_torch.io.datasets.generated import generate_series
from teaser_torch.model import layout
from teaser_torch.model.slaves.bag_learner import BATCH_SIZES


def machine_rates() -> tuple[float, float]:
    """Float32 operations a second in a large product, and bytes moved a second in a copy."""
    square, source, target = torch.rand(2048, 2048), torch.rand(2**26), torch.rand(2**26)
    return (
        2 * 2048**3 / seconds(torch.mm, square, square, repeats=7),
        2 * source.nbytes / seconds(target.copy_, source, repeats=7),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=40_000)
    parser.add_argument("--as-gpu", action="store_true", help="count with a GPU's sizes; no times")
    args = parser.parse_args()
    if args.as_gpu:
        os.environ["TEASER_NATIVE"] = "off"
        BATCH_SIZES["cpu"], layout.CACHED_DEVICES = BATCH_SIZES["cuda"], ()
    classifier, n = TeaserClassifier(device="cpu"), args.series
    classifier.fit(*generate_series(20, 30, 3, 0.5, seed=0))
    X, y = generate_series(n, 200, 3, 0.5, seed=0)
    with OperatorCount() as count:
        classifier.fit(X, y)
    print(
        f"For each series: {count.calls / n:.2f} operations, {count.syncs / n:.4f} syncs, "
        f"{count.bytes / n / 1e6:.1f} MB moved, {count.flops / n / 1e6:.1f} MFLOP in products"
    )
    print(f"HM {classifier.score(*generate_series(2_000, 200, 3, 0.5, seed=1)):.3f}")
    if not args.as_gpu:
        (flop_rate, byte_rate), spent = machine_rates(), seconds(classifier.fit, X, y)
        print(
            f"The fit took {spent:.1f} s. At {flop_rate / 1e9:.0f} GFLOP/s its products would take "
            f"{count.flops / flop_rate:.1f} s, and at {byte_rate / 1e9:.0f} GB/s its bytes "
            f"{count.bytes / byte_rate:.1f} s."
        )


if __name__ == "__main__":
    main()
