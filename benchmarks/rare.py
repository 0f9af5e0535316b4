"""Rare classes: generated faults, 190 and 10 training series of two-class sets, and copies."""

import warnings

import numpy as np
import pandas as pd
from sklearn.base import clone

from benchmarks.harness import UcrSet, add_grid_option, chosen_grid, load_sets, set_parser
from teaser_torch import TeaserClassifier, TeaserWarning
from teaser_torch.io.datasets.generated import generate_faults

N_COMMON, N_RARE, N_TEST = 190, 10, 250
MIN_ACCURACY = 0.98  # calling every series ok gives 0.95


def draw(data: UcrSet, seed: int) -> tuple[np.ndarray, ...]:
    """From both splits together. The classes take turns at being the rare one."""
    X, y = np.concatenate([data.X, data.X_test]), np.concatenate([data.y, data.y_test])
    y, rng = np.where(y == np.unique(y)[seed % 2], "fault", "ok"), np.random.default_rng(seed)
    common, rare = (rng.permutation(np.flatnonzero(y == label)) for label in ("ok", "fault"))
    train = np.r_[common[:N_COMMON], rare[:N_RARE]]
    test = np.r_[common[N_COMMON:][:N_TEST], rare[N_RARE:][:N_TEST]]
    return X[train], y[train], X[test], y[test]


def measure(
    name: str, series: tuple[np.ndarray, ...], model: TeaserClassifier, floor: float
) -> list[dict]:
    """A floor is set by `retune`, on the slaves that a fit with that floor would have."""
    X, y, X_test, y_test = series
    plain = clone(model).fit(X, y)
    balanced = clone(model).set_params(class_weight="balanced").fit(X, y)
    models = {
        "default": plain,
        "class_weight": balanced,
        "min_recall": with_floor(balanced, X, y, min_recall=floor),
        "min_accuracy": with_floor(plain, X, y, min_accuracy=MIN_ACCURACY),
    }
    rows = []
    for goal, fitted in models.items():
        report = fitted.report(X_test, y_test)
        rows.append(
            {"set": name, "goal": goal}
            | {"rare recall": report.recall["fault"], "common recall": report.recall["ok"]}
            | {"earliness": report.earliness @ (pd.Series(y).value_counts() / len(y))}
        )
    return rows


def with_floor(
    fitted: TeaserClassifier, X: np.ndarray, y: np.ndarray, **floor: float
) -> TeaserClassifier:
    try:
        return fitted.retune(**floor)
    except ValueError:  # out of reach, where only `fit` settles for the closest point
        return clone(fitted).set_params(**floor).fit(X, y)


def main() -> None:
    parser, rows = set_parser(__doc__), []
    add_grid_option(parser)
    args = parser.parse_args()
    warnings.simplefilter("ignore", TeaserWarning)
    models = {seed: TeaserClassifier(random_state=seed, **chosen_grid(args)) for seed in args.seeds}
    for seed, model in models.items():
        train, test = generate_faults(400, 0.05, 2 * seed), generate_faults(500, 0.5, 2 * seed + 1)
        rows += measure("generated faults", (*train, *test), model, 0.95)
    for data in load_sets(args):
        for seed, model in models.items():
            rows += measure(data.name, draw(data, seed), model, 0.9)
        once, twice = (
            TeaserClassifier().fit(np.repeat(data.X, n, 0), np.repeat(data.y, n)) for n in (1, 2)
        )
        scores = (one.score(data.X_test, data.y_test) for one in (once, twice))
        print("{}: HM {:.3f}, and with every series twice {:.3f}".format(data.name, *scores))
    table = pd.DataFrame(rows).groupby(["set", "goal"], sort=False)
    print(table.mean().assign(lowest=table["rare recall"].min()).round(3).to_string())


if __name__ == "__main__":
    main()
