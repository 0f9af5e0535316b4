"""How many of Python's decisions an exported program repeats, and what it scores by itself."""

import numpy as np

from benchmarks.device.programs import run_exported, without_padding
from benchmarks.harness import load_sets, print_by_set, set_parser
from teaser_torch import TeaserClassifier
from teaser_torch.api.results import as_metrics


def main() -> None:
    parser = set_parser(__doc__)
    parser.add_argument("--slave", default="dilated_weasel", choices=["dilated_weasel", "tiny"])
    parser.add_argument("--weights", default="float32", choices=["float32", "int8"])
    args, rows = parser.parse_args(), []
    for data in load_sets(args):
        series = without_padding(data.X_test)
        lengths = np.array([one.shape[1] for one in series])
        for seed in args.seeds:
            params = {"slave": args.slave, "normalize": args.normalize, "random_state": seed}
            classifier = TeaserClassifier(device="cpu", **params).fit(data.X, data.y)
            summary, found = run_exported(classifier, series, args.weights)
            expected = classifier.decide(series)
            same = (found.label == expected.labels.astype(str)) & (found.n_seen == expected.n_seen)
            correct = found.label == data.y_test.astype(str)
            own = as_metrics(correct.mean(), (found.n_seen / lengths).mean())
            rows.append(
                {"set": data.name, "series": len(same), "different": int((~same).sum())}
                | {"same": same.mean(), "accuracy": own.accuracy, "earliness": own.earliness}
                | {"HM": own.harmonic_mean, "Python's HM": classifier.score(series, data.y_test)}
                | {"flash KiB": summary.flash_bytes / 1024, "RAM KiB": summary.ram_bytes / 1024}
            )
    print_by_set(rows)
    n_different, n = (sum(row[column] for row in rows) for column in ("different", "series"))
    print(f"{n_different:,} of {n:,} decisions differ: {1 - n_different / n:.2%} are the same.")


if __name__ == "__main__":
    main()
