"""How often a certificate is wrong when the series come from machines that differ.

A pool of simulated machines, each with a noise level of its own, stands for all machines. Each
trial draws some of them, certifies on their series, and checks the promise on the whole pool.
"""

import numpy as np
import pandas as pd
import torch

from teaser_torch import TeaserClassifier
from teaser_torch.api.certificates import _evidence
from teaser_torch.data.arrays import as_series
from teaser_torch.io.datasets.generated import generate_series
from teaser_torch.model.goals.guarantee import GroupTest, Risks, SeriesTest, failures, safest_first
from teaser_torch.model.goals.outcome import outcome

MIN_ACCURACY, CONFIDENCE = 0.9, 0.95
N_MACHINES, SERIES_EACH, N_TRIALS = 600, 50, 500


def machines(n_machines: int, series_each: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Series, a machine's side by side, and their labels."""
    noise = np.random.default_rng(seed).lognormal(np.log(0.2), 1.2, n_machines)
    seeds = 10_000 * seed + np.arange(n_machines)
    parts = [generate_series(series_each, 48, 3, *each) for each in zip(noise, seeds, strict=True)]
    X, y = map(np.concatenate, zip(*parts, strict=True))
    return X, y


def main() -> None:
    classifier = TeaserClassifier(slave="tiny", min_accuracy=MIN_ACCURACY, device="cpu")
    model = classifier.fit(*machines(100, 6, seed=0), groups=np.arange(600) // 6)._model
    X, y = machines(N_MACHINES, SERIES_EACH, seed=1)
    pool, thresholds = _evidence(model, as_series(X), y), safest_first(model)
    failed = failures(model, pool, Risks.of(pool, model.goal, None), thresholds)
    scores = model.score(pool.probabilities, pool.previous)
    truth = [outcome(model.stopping.stops(scores, pool, one), pool) for one in thresholds]
    by_machine = failed.unflatten(1, (N_MACHINES, SERIES_EACH))

    rng, rows, bound = np.random.default_rng(0), [], 1 - MIN_ACCURACY
    for n_machines in (3, 20, 50, 100):
        groups = torch.arange(n_machines).repeat_interleave(SERIES_EACH)
        tests = {
            "without groups": SeriesTest(len(groups), bound, CONFIDENCE),
            "with groups": GroupTest(groups, bound, CONFIDENCE),
        }
        for _ in range(N_TRIALS):
            drawn = by_machine[:, rng.integers(N_MACHINES, size=n_machines)].flatten(1)
            passed = torch.ones(len(thresholds), dtype=torch.bool)
            for name, test in tests.items():  # with groups, `certify` demands both
                passed &= test.passes(drawn)
                row = {"machines": n_machines, "test": name, "certified": bool(passed[0])}
                chosen = truth[int(passed.cumprod(0).sum()) - 1]
                row["wrongly"] = row["certified"] and chosen.accuracy.item() < MIN_ACCURACY
                row["earliness"] = chosen.earliness.item() if row["certified"] else np.nan
                rows.append(row)
    print(f"Accuracy at the last snapshot: {truth[0].accuracy:.3f}")
    print(pd.DataFrame(rows).groupby(["machines", "test"]).mean().round(3).to_string())


if __name__ == "__main__":
    main()
