"""What each choice of the published model is worth: its slaves, and its rule for stopping.

Prints the slaves' test accuracy at each snapshot, then the outcome of each reading of the master.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.harness import load_sets, set_parser
from benchmarks.masters import score
from benchmarks.surveys import evidence_on_test_split
from teaser_torch import KernelSvdd, TeaserClassifier, Weasel

SLAVES = {
    "as published": Weasel(),
    "24 window lengths": Weasel(n_windows=24),
    "24 window lengths, l2=1e-4": Weasel(n_windows=24, l2=1e-4),
}


def main() -> None:
    parser = set_parser(__doc__)
    parser.add_argument("--most", type=int, help="use a random sample of so many test series")
    args, curves, outcomes = parser.parse_args(), [], []
    for data in load_sets(args):
        some = np.random.default_rng(0).permutation(len(data.y_test))[: args.most]
        data = replace(data, X_test=data.X_test[some], y_test=data.y_test[some])
        for seed in args.seeds:
            for name, slave in SLAVES.items():
                classifier = TeaserClassifier.paper(
                    slave=slave, normalize=args.normalize, device="cpu", random_state=seed
                ).fit(data.X, data.y)
                model, test = classifier._model, evidence_on_test_split(classifier, data)
                accuracy = test.correct.double().mean(1).tolist()
                curves.append({"slaves": name} | dict(enumerate(accuracy, start=1)))
                for reading in ("code", "paper"):
                    model.masters = KernelSvdd(reading=reading).build(model.layout)
                    model.fit_goal(model.goal)
                    result = model.outcome(test)
                    figures = map(float, (result.accuracy, result.earliness, score(result)))
                    outcomes.append((name, reading, *figures))
    print(pd.DataFrame(curves).groupby("slaves", sort=False).mean().T.round(3).to_string())
    table = pd.DataFrame(outcomes, columns=["slaves", "reading", "accuracy", "earliness", "HM"])
    print("\n" + table.groupby(["slaves", "reading"], sort=False).mean().round(3).to_string())


if __name__ == "__main__":
    main()
