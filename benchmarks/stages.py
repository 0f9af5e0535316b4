"""Where a default fit spends its time, beside this machine's matmul and memory-copy rates."""

import time
from collections import Counter
from unittest.mock import patch

import torch

from benchmarks.harness import UcrSet, load_sets, print_by_set, seconds, set_parser
from teaser_torch import TeaserClassifier
from teaser_torch.model.slaves import logistic
from teaser_torch.model.teaser import Teaser

STAGES = {
    "cuts": (Teaser, "prepare"),
    "words+bags": (Teaser, "encode"),
    "gram": (logistic.Standardisation, "gram"),
    "solve": (logistic, "solve_logistic"),
    "masters": (Teaser, "fit_masters"),
}


def machine_rates() -> tuple[float, float]:
    """Float32 operations a second in a large product, and bytes a second in a large copy."""
    square, source, target = torch.rand(2048, 2048), torch.rand(2**26), torch.rand(2**26)
    return (
        2 * 2048**3 / seconds(torch.mm, square, square, repeats=7),
        source.nbytes / seconds(target.copy_, source, repeats=7),
    )


def time_stages(classifier: TeaserClassifier, data: UcrSet) -> dict[str, float]:
    spent: Counter[str] = Counter()

    def timed(stage, function):
        def call(*args):
            started = time.perf_counter()
            result = function(*args)
            spent[stage] += time.perf_counter() - started
            return result

        return call

    for stage, (owner, name) in STAGES.items():
        patch.object(owner, name, timed(stage, getattr(owner, name))).start()
    total = seconds(classifier.fit, data.X, data.y)
    patch.stopall()
    return {**spent, "rest": total - spent.total(), "total": total}


def limits(model: Teaser, n_series: int, flops: float, copy_rate: float) -> dict[str, float]:
    """The time of each stage's products at the matmul rate, plus one copy of the bags for words."""
    n_snapshots, n_words = model.layout.n_snapshots, model.slaves.n_words
    letters = 2 * model.slaves.words.filters.numel() * n_series * model.layout.horizon
    return {
        "words limit": letters / flops + 4 * n_series * n_snapshots * n_words / copy_rate,
        "gram limit": 2 * n_snapshots * n_series**2 * n_words / flops,
    }


def main() -> None:
    args, rows = set_parser(__doc__).parse_args(), []
    flops, copy_rate = machine_rates()
    print(f"matmul {flops / 1e9:.0f} GFLOP/s, copy {copy_rate / 1e9:.1f} GB/s; times in seconds")
    for data in load_sets(args):
        classifier = TeaserClassifier(normalize=args.normalize, device="cpu").fit(data.X, data.y)
        for seed in args.seeds:
            row = time_stages(classifier.set_params(random_state=seed), data)
            rows.append(
                {"set": data.name} | row | limits(classifier._model, len(data.y), flops, copy_rate)
            )
    print_by_set(rows)


if __name__ == "__main__":
    main()
