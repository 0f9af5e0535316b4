"""The time that a certified rule uses, for at most 10% extra errors at 99% confidence."""

import numpy as np

from benchmarks.harness import load_sets, print_by_set, set_parser
from teaser_torch import TeaserClassifier

MOST_SERIES = 6_000  # of the test split: half certify, and half measure


def main() -> None:
    parser = set_parser(__doc__)
    parser.add_argument("--by-time", action="store_true")
    args, rows = parser.parse_args(), []
    for data in load_sets(args):
        for seed in args.seeds:
            order = np.random.default_rng(seed).permutation(len(data.y_test))[:MOST_SERIES]
            (X, X_new), (y, y_new) = (
                np.array_split(a[order], 2) for a in (data.X_test, data.y_test)
            )
            trained = TeaserClassifier(normalize=args.normalize, random_state=seed)
            trained.fit(data.X, data.y)
            safe = trained.certify(X, y, max_extra_error=0.1, confidence=0.99, by_time=args.by_time)
            metrics, early = safe.evaluate(X_new, y_new), safe.decide(X_new)
            safe._model.stopping.threshold.fill_(np.inf)
            extra = (early.labels != y_new) & (safe.predict(X_new) == y_new)
            row = {
                "time used": metrics.earliness,
                "accuracy": metrics.accuracy,
                "extra error": extra.mean(),
                "worst by time": max(extra[early.n_seen <= n].mean() for n in set(early.n_seen)),
            }
            rows.append({"set": data.name} | row)
    print_by_set(rows)


if __name__ == "__main__":
    main()
