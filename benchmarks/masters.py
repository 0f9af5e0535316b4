"""The SVDD head against other stopping rules, on the same slaves.

Each rule is fitted on the calibrated out-of-fold predictions and scored on the test split.
"""

import pandas as pd
import torch
from torch import Tensor

from benchmarks.harness import load_sets, print_by_set, set_parser
from benchmarks.surveys import evidence_on_test_split
from teaser_torch import TeaserClassifier
from teaser_torch.model.goals.evidence import Evidence
from teaser_torch.model.goals.outcome import Outcome, harmonic_mean, outcome
from teaser_torch.model.teaser import Teaser
from teaser_torch.storage.registry import parse_part

HEAD = "svdd"


def with_master(model: Teaser, name: str, test: Evidence) -> Outcome:
    """Replace the model's masters. The calibration stays, since it does not depend on them."""
    model.master = parse_part("master", {"name": name, "out_of_fold": True})
    model.masters = model.master.build(model.layout)
    model.fit_goal(model.goal)
    return model.outcome(test)


def at_best_snapshot(train: Evidence, test: Evidence) -> Outcome:
    fixed = torch.eye(len(train.ends), dtype=torch.bool)[..., None]
    return outcome(fixed, test)[int(score(outcome(fixed, train)).argmax())]


def score(result: Outcome) -> Tensor:
    return harmonic_mean(result.accuracy, result.earliness)


def main() -> None:
    parser = set_parser(__doc__)
    parser.add_argument("--masters", nargs="+", default=["threshold", "ecec", "calimera"])
    args, rows = parser.parse_args(), []
    for data in load_sets(args):
        for seed in args.seeds:
            classifier = TeaserClassifier(normalize=args.normalize, device="cpu", random_state=seed)
            model = classifier.fit(data.X, data.y)._model
            test = evidence_on_test_split(classifier, data)
            results = {HEAD: model.outcome(test)}
            results |= {name: with_master(model, name, test) for name in args.masters}
            results["fixed snapshot"] = at_best_snapshot(model.evidence, test)
            for rule, result in results.items():
                figures = map(float, (result.accuracy, result.earliness, score(result)))
                rows.append((rule, data.name, *figures))

    table = pd.DataFrame(rows, columns=["rule", "set", "accuracy", "earliness", "HM"])
    table = table.groupby(["rule", "set"], sort=False).mean()
    by_set = table["HM"].unstack("rule")
    print_by_set(by_set.reset_index().to_dict("records"))
    means = table.groupby("rule", sort=False).mean()
    means["head better"] = by_set.lt(by_set[HEAD], axis="index").sum()
    means["head worse"] = by_set.gt(by_set[HEAD], axis="index").sum()
    print("\n" + means.round(3).to_string())


if __name__ == "__main__":
    main()
