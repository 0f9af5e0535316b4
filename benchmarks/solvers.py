"""The exact solver against mini-batches, on at most 2,000 training series of each set."""

import numpy as np

from benchmarks.harness import load_sets, print_by_set, set_parser
from teaser_torch import DilatedWeasel, TeaserClassifier


def main() -> None:
    args, rows = set_parser(__doc__).parse_args(), []
    for data in load_sets(args):
        for seed in args.seeds:
            some, row = np.random.default_rng(seed).permutation(len(data.y))[:2_000], {}
            for solver in ("exact", "minibatch"):
                slave = DilatedWeasel(solver=solver)
                classifier = TeaserClassifier(
                    slave=slave, normalize=args.normalize, random_state=seed
                )
                row[solver] = classifier.fit(data.X[some], data.y[some]).score(
                    data.X_test, data.y_test
                )
            rows.append({"set": data.name} | row | {"gap": row["minibatch"] - row["exact"]})
    print_by_set(rows)


if __name__ == "__main__":
    main()
