"""What the default model asks of a GPU. These are counts, so the stand-in gives them too:

python -m tests.gpu.stand_in benchmarks.costs
"""

import warnings
from contextlib import suppress

import pandas as pd
from pytorch_lightning import Callback

from benchmarks.counting import OperatorCount
from teaser_torch import TeaserClassifier
from teaser_torch.io.datasets.generated import generate_series


class ThirdStep(Callback):
    """Counts that step, and then ends the fit."""

    def on_train_batch_start(self, trainer, module, batch, index):
        if index == 2:
            self.count, self.n_series = OperatorCount().__enter__(), batch.total

    def on_train_batch_end(self, trainer, module, outputs, batch, index):
        if index == 2:
            self.count.__exit__(None, None, None)
            raise InterruptedError


def count_step(device: str) -> tuple[OperatorCount, int]:
    """Of a fit of 300,000 series of 200 points."""
    X, y = generate_series(300_000, 200, 3, 0.5, seed=0)
    with suppress(InterruptedError):
        TeaserClassifier(device=device).fit(X, y, trainer={"callbacks": (step := ThirdStep())})
    return step.count, step.n_series


def count_small_fit(device: str) -> tuple[OperatorCount, int]:
    """Of 200 series of 120 points, with the estimate that every run computes."""
    X, y = generate_series(200, 120, 3, 1.0, seed=0)
    with OperatorCount() as count:
        _ = TeaserClassifier(device=device).fit(X, y).training_metrics_
    return count, len(X)


def count_prediction(device: str) -> tuple[OperatorCount, int]:
    """Of 1,000 series of 120 points."""
    X, y = generate_series(1_200, 120, 3, 1.0, seed=0)
    classifier = TeaserClassifier(device=device).fit(X[:200], y[:200])
    with OperatorCount() as count:
        classifier.decide(X[200:])
    return count, len(X[200:])


def main() -> None:
    warnings.simplefilter("ignore")
    rows = {}
    for work in (count_step, count_small_fit, count_prediction):
        count, n_series = work("cuda")
        rows[work.__name__.removeprefix("count_")] = {
            "series": n_series,
            "launches": count.launches,
            "waits": count.syncs,
            "MB for each series": round(count.bytes / n_series / 1e6, 1),
        }
    print(pd.DataFrame.from_dict(rows, "index").to_string())


if __name__ == "__main__":
    main()
