"""By how much new series beat or miss `min_accuracy`, wherever training finds it within reach."""

import warnings
from contextlib import suppress

from benchmarks.harness import load_sets, print_by_set, set_parser
from teaser_torch import TeaserClassifier

FLOORS = (0.7, 0.8, 0.9, 0.95)


def main() -> None:
    args, rows = set_parser(__doc__).parse_args(), []
    warnings.simplefilter("ignore")
    for data in load_sets(args):
        for seed in args.seeds:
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
