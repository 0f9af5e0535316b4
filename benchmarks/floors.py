"""By how much new series beat or miss `min_accuracy`, wherever training finds it within reach."""

import warnings
from contextlib import suppress

import numpy as np

from benchmarks.harness import UcrSet, load_sets, print_by_set, set_parser
from teaser_torch import TeaserClassifier
from teaser_torch.data.splits import stratified_split

FLOORS = (0.7, 0.8, 0.9, 0.95)


def resampled(data: UcrSet, seed: int) -> UcrSet:
    """Some given splits differ in their people or machines, which no estimate can foresee."""
    X, y = np.concatenate([data.X, data.X_test]), np.r_[data.y, data.y_test]
    train, test = stratified_split(y, len(data.y_test) / len(y), seed)
    return UcrSet(data.name, X[train], y[train], X[test], y[test])


def main() -> None:
    parser = set_parser(__doc__)
    parser.add_argument(
        "--resample", action="store_true", help="pool the splits, and draw them anew"
    )
    args, rows = parser.parse_args(), []
    warnings.simplefilter("ignore")
    for given in load_sets(args):
        for seed in args.seeds:
            data = resampled(given, seed) if args.resample else given
            trained = TeaserClassifier(normalize=args.normalize, random_state=seed)
            trained.fit(data.X, data.y)
            for floor in FLOORS:
                with suppress(ValueError):
                    got = trained.retune(min_accuracy=floor).evaluate(data.X_test, data.y_test)
                    figures = {"excess": got.accuracy - floor, "kept": got.accuracy >= floor}
                    rows.append({"set": data.name} | figures | {"earliness": got.earliness})
    print_by_set(rows)


if __name__ == "__main__":
    main()
