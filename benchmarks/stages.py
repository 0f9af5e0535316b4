"""Where an exact default fit spends its time, in seconds."""

import time
from collections import Counter
from unittest.mock import patch

from benchmarks.harness import UcrSet, load_sets, print_by_set, seconds, set_parser
from teaser_torch import TeaserClassifier
from teaser_torch.model.slaves import logistic
from teaser_torch.model.slaves.dilated_weasel import DilatedWeaselSlaves
from teaser_torch.model.teaser import Teaser

STAGES = {
    "cuts": (Teaser, "prepare"),
    "features": (DilatedWeaselSlaves, "features"),
    "gram": (logistic.Standardisation, "measure"),
    "solve": (logistic, "solve_logistic"),
    "masters": (Teaser, "fit_masters"),
}


def time_stages(classifier: TeaserClassifier, data: UcrSet) -> dict[str, float]:
    spent: Counter[str] = Counter()

    def timed(stage, function):
        def call(*args, **options):
            started = time.perf_counter()
            result = function(*args, **options)
            spent[stage] += time.perf_counter() - started
            return result

        return call

    for stage, (owner, name) in STAGES.items():
        patch.object(owner, name, timed(stage, getattr(owner, name))).start()
    total = seconds(classifier.fit, data.X, data.y)
    patch.stopall()
    return {**spent, "rest": total - spent.total(), "total": total}


def main() -> None:
    args, rows = set_parser(__doc__).parse_args(), []
    for data in load_sets(args):
        classifier = TeaserClassifier(normalize=args.normalize, device="cpu").fit(data.X, data.y)
        for seed in args.seeds:
            row = time_stages(classifier.set_params(random_state=seed), data)
            rows.append({"set": data.name} | row)
    print_by_set(rows)


if __name__ == "__main__":
    main()
