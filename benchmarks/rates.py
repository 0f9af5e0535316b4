"""What converting a rate saves: `python -m benchmarks.rates DIR`.

Every second point of a set stands for a sensor of half its rate. A model is trained at one of the
two rates, and tested at its own, at the other with times, and at the other without.
"""

import warnings

import pandas as pd

from benchmarks.harness import load_sets, set_parser
from teaser_torch import TeaserClassifier
from teaser_torch.data.channels import with_names
from teaser_torch.data.timing.clocks import Spacing

SHORTEST = 100  # points


def main() -> None:
    args, rows = set_parser(__doc__).parse_args(), []
    warnings.simplefilter("ignore")
    for data in (one for one in load_sets(args) if one.X.shape[-1] >= SHORTEST):
        for own, other, case in ((2, 1, "given twice the rate"), (1, 2, "given half the rate")):
            classifier = TeaserClassifier(normalize=args.normalize, device="cpu")
            classifier.fit(with_names(data.X[..., ::own], None, Spacing(own)), data.y)
            tests = {
                "at its own rate": with_names(data.X_test[..., ::own], None),
                "converted": with_names(data.X_test[..., ::other], None, Spacing(other)),
                "unconverted": with_names(data.X_test[..., ::other], None),
            }
            for name, X in tests.items():
                metrics = classifier.evaluate(X, data.y_test)
                rows.append({"set": data.name, "case": case, "test": name} | vars(metrics))
    table = pd.DataFrame(rows)
    print(
        table.pivot(index="set", columns=["case", "test"], values="accuracy").round(3).to_string()
    )
    print(table.drop(columns="set").groupby(["case", "test"]).mean().round(3).to_string())


if __name__ == "__main__":
    main()
