"""Mean cost in the settings of Renault et al. (2025), or with a dear rare class on large sets."""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import print_by_set
from teaser_torch import TeaserClassifier, load_series
from teaser_torch.api.costs import fixed_rules
from teaser_torch.io.datasets.ucr import find_ucr

TEN = (
    "BME Chinatown DodgerLoopWeekend Epilepsy GunPointAgeSpan HouseTwenty NATOPS PowerCons "
    "RacketSports SmoothSubspace"
)
SHARES = np.linspace(0, 1, 101)


def by_rule(trained: TeaserClassifier, X: np.ndarray, y: np.ndarray, **costs) -> dict[str, float]:
    found = {}
    for master in ("threshold", "calimera", "svdd"):
        model = trained.retune(master=master, **costs)
        found[master] = model.cost(X, y)
    found["guesses"] = model._model.choice.guess.numel()
    for name, rule in fixed_rules(model._model).items():
        model._model = rule
        found[name] = model.cost(X, y)
    return found


def standard(root: Path, name: str, seed: int) -> Iterator[tuple[str, dict[str, float]]]:
    """A cost is `a` times the error's plus 1 - `a` times the delay's."""
    (X, y), test = (load_series(path, labelled=True) for path in find_ucr(name, str(root)))
    trained = TeaserClassifier(20, normalize="none", random_state=seed).fit(X, y)
    labels, counts = np.unique(y, return_counts=True)
    for setting, a in (
        ("plain", 0.2),
        ("plain", 0.5),
        ("plain", 0.8),
        ("skewed", 0.5),
        ("skewed", 0.8),
    ):
        costs = {"delay_cost": (1 - a) / a}
        if setting == "skewed":
            curve = list(zip(SHARES, (1 - a) / a * 100**SHARES, strict=True))
            costs = {"delay_cost": curve, "error_cost": {labels[counts.argmin()]: 100}}
        found = by_rule(trained, *test, **costs)
        yield f"{setting}, a={a}", {k: x if k == "guesses" else a * x for k, x in found.items()}


def rare(root: Path, name: str, seed: int) -> Iterator[tuple[str, dict[str, float]]]:
    """Missing any class but the commonest costs 10, and a delay the share seen."""
    train, test = (np.load(root / name / f"{split}.npz") for split in ("train", "test"))
    labels, counts = np.unique(train["y"], return_counts=True)
    error_cost = dict.fromkeys(np.delete(labels, counts.argmax()), 10)
    trained = TeaserClassifier(normalize="none", error_cost=error_cost, random_state=seed)
    trained.fit(train["X"], train["y"], groups=train.get("groups"))
    yield "tenfold", by_rule(trained, test["X"], test["y"], error_cost=error_cost)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "root", type=Path, help="a folder of UCR sets, or of train.npz and test.npz"
    )
    parser.add_argument("--sets", nargs="+", default=TEN.split())
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    args, tables = parser.parse_args(), {}
    warnings.simplefilter("ignore")
    for name in args.sets:
        measure = rare if (args.root / name / "train.npz").exists() else standard
        for seed in args.seeds:
            for setting, row in measure(args.root, name, seed):
                tables.setdefault(setting, []).append({"set": name} | row)
    for setting, rows in tables.items():
        print(f"\n{setting}")
        print_by_set(rows)


if __name__ == "__main__":
    main()
