"""Quality and speed on a folder of UCR sets, beside other systems in the same run."""

import argparse
import copy
import resource
import sys
import warnings
from functools import partial

import numpy as np
from sklearn.base import clone

from benchmarks.counting import OperatorCount
from benchmarks.harness import (
    UcrSet,
    add_grid_option,
    chosen_grid,
    load_sets,
    print_by_set,
    seconds,
    set_parser,
)
from teaser_torch import Gru, TeaserClassifier, TeaserWarning
from teaser_torch.io.datasets.generated import generate_series

MODELS = {
    "default": TeaserClassifier,
    "paper": TeaserClassifier.paper,
    "hybrid": partial(TeaserClassifier, slave="hybrid"),
    "gru": partial(TeaserClassifier, slave=Gru(joint=False)),
    "gru_joint": partial(TeaserClassifier, slave=Gru(joint=True)),
}


def measure(classifier: TeaserClassifier, data: UcrSet, args: argparse.Namespace) -> dict:
    row = {
        "fit s": seconds(classifier.fit, data.X, data.y, repeats=args.repeats),
        "predict s": seconds(classifier.predict, data.X_test, repeats=args.repeats),
    }
    metrics = classifier.evaluate(data.X_test, data.y_test)
    row |= {
        "accuracy": metrics.accuracy,
        "earliness": metrics.earliness,
        "HM": metrics.harmonic_mean,
    }
    if args.expected:
        row["expected HM"] = classifier.training_metrics_.harmonic_mean
    if args.count:
        with OperatorCount() as count:
            clone(classifier).fit(data.X, data.y)
        row |= {"calls": count.calls, "syncs": count.syncs}
    if args.device != "cpu":
        row |= compare_with_cpu(classifier, data)
    return row


def compare_with_cpu(classifier: TeaserClassifier, data: UcrSet) -> dict:
    """The share of decisions that the same model repeats on a CPU, and a CPU fit's figures."""
    moved = copy.deepcopy(classifier)
    moved._model.cpu()
    here, there = classifier.decide(data.X_test), moved.decide(data.X_test)
    refitted = clone(classifier).set_params(device="cpu")
    return {
        "same on cpu": np.mean((here.labels == there.labels) & (here.n_seen == there.n_seen)),
        "cpu fit s": seconds(refitted.fit, data.X, data.y),
        "cpu HM": refitted.score(data.X_test, data.y_test),
    }


def main() -> None:
    parser = set_parser(__doc__)
    parser.add_argument("--model", choices=MODELS, nargs="+", default=["default"])
    parser.add_argument("--peers", choices=["aeon", "minirocket"], nargs="+", default=[])
    parser.add_argument("--device", default="cpu", help="any other is also compared with the CPU")
    parser.add_argument("--repeats", type=int, default=1, help="our times are medians of so many")
    parser.add_argument("--count", action="store_true", help="count operator calls and host syncs")
    parser.add_argument("--expected", action="store_true", help="add the HM that training expects")
    add_grid_option(parser)
    args = parser.parse_args()
    warnings.simplefilter("ignore", TeaserWarning)
    warnings.filterwarnings("ignore", "Filled")
    peers = {}
    if args.peers:
        from benchmarks.peers import PEERS

        peers = {name: PEERS[name] for name in args.peers}

    X, y = generate_series(20, 30, 2, 0.3, seed=0)
    warm_up = UcrSet("warm-up", X.astype(float), y, X.astype(float), y)
    for model in args.model:
        measure(MODELS[model](device=args.device), warm_up, args)
    for time_peer in peers.values():
        time_peer(warm_up, np.array([10, 30]))

    rows = {model: [] for model in args.model}
    for data in load_sets(args):
        print(data.name, file=sys.stderr)
        for model in args.model:
            for seed in args.seeds:
                classifier = MODELS[model](
                    normalize=args.normalize, device=args.device, random_state=seed
                ).set_params(**chosen_grid(args))
                rows[model].append({"set": data.name} | measure(classifier, data, args))
        for name, time_peer in peers.items():
            if np.isnan(data.X).any() or np.isnan(data.X_test).any():
                continue  # the peers take neither gaps nor unequal lengths
            for stage, theirs in time_peer(data, classifier.snapshots_).items():
                for row in (row for model in rows.values() for row in model[-len(args.seeds) :]):
                    row |= {
                        f"{name} {stage} s": theirs,
                        f"{name} {stage} ratio": theirs / row[f"{stage} s"],
                    }
    for model, table in rows.items():
        print(f"\n{model}; times and ratios have geometric means")
        print_by_set(table, geometric=(" s", " ratio"))
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GiB")


if __name__ == "__main__":
    main()
