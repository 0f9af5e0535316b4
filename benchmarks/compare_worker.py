"""One side of `benchmarks.compare`. It imports only what every commit of teaser_torch has."""

import json
import sys
import timeit
import warnings
from statistics import median

from teaser_torch import TeaserClassifier, load_series
from teaser_torch.io.datasets.generated import generate_series


def timed(work, repeats):
    return median(timeit.repeat(work, number=1, repeat=repeats))


def fit_and_predict(X, y, X_test, y_test, repeats):
    classifier = TeaserClassifier(device="cpu")
    return {
        "fit s": timed(lambda: classifier.fit(X, y), repeats),
        "predict s": timed(lambda: classifier.predict(X_test), repeats),
        "HM": classifier.score(X_test, y_test),
    }


def streams(repeats):
    """Seconds for a million points of 1,000 streams, counting only points before a decision."""
    X, y = generate_series(1_200, 200, 3, 0.5, seed=0)
    classifier = TeaserClassifier(device="cpu").fit(X[:200], y[:200])
    millions = classifier.decide(X[200:]).n_seen.sum() / 1e6

    def follow(size):
        stream = classifier.stream(1_000)
        for start in range(0, 200, size):
            stream.update(X[200:, start : start + size])

    return {f"by {n} s": timed(lambda n=n: follow(n), repeats) / millions for n in (1, 10)}


def run(task, files, repeats):
    if task == "streams":
        return streams(repeats)
    if task == "generated":
        train, test = (generate_series(n, 200, 3, 0.5, s) for s, n in enumerate((40_000, 4_000)))
    else:
        train, test = (load_series(file, labelled=True) for file in files)
    return fit_and_predict(*train, *test, repeats)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    fit_and_predict(*2 * generate_series(40, 60, 2, 0.3, seed=0), repeats=2)
    print("ready", flush=True)
    for line in sys.stdin:
        print(json.dumps(run(*json.loads(line))), flush=True)
