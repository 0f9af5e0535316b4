"""The SVDD head against two simpler stopping rules, on the same slaves.

Each rule is chosen on the calibrated out-of-fold predictions and scored on the test split.
"""

import torch
from torch import Tensor

from benchmarks.harness import UcrSet, load_sets, print_by_set, set_parser
from teaser_torch import TeaserClassifier
from teaser_torch.data.arrays import as_series
from teaser_torch.data.labels import match_labels
from teaser_torch.model.evidence import Evidence
from teaser_torch.model.goal import harmonic_mean
from teaser_torch.model.stopping import outcome


def margin_thresholds(evidence: Evidence) -> Tensor:
    first, second = evidence.probabilities.topk(2).values.unbind(-1)
    return first - second >= torch.linspace(0, 1, 101)[:, None, None]


def fixed_snapshots(evidence: Evidence) -> Tensor:
    return torch.eye(len(evidence.ends), dtype=torch.bool)[..., None]


def evidence_on_test_split(classifier: TeaserClassifier, data: UcrSet) -> Evidence:
    model, series = classifier._model, as_series(data.X_test)
    values = model.conditioning(series.points(model.layout.horizon))
    lengths, rows = torch.from_numpy(series.lengths), torch.arange(len(series))
    memory = model.slaves.new_memory(len(series), values)
    snapshots = range(model.layout.n_snapshots)
    logits = torch.stack(
        [model.slaves.advance(values, lengths, rows, s, memory) for s in snapshots]
    )
    labels = torch.from_numpy(match_labels(data.y_test, classifier.classes_))
    return Evidence(model.calibration(logits), labels, lengths, model.evidence.ends, len(series))


def scores(rules, evidence: Evidence) -> Tensor:
    result = outcome(rules(evidence), evidence)
    return harmonic_mean(result.accuracy, result.earliness)


def main() -> None:
    args, rows = set_parser(__doc__).parse_args(), []
    for data in load_sets(args):
        for seed in args.seeds:
            classifier = TeaserClassifier(normalize=args.normalize, device="cpu", random_state=seed)
            classifier.fit(data.X, data.y)
            train, test = classifier._model.evidence, evidence_on_test_split(classifier, data)
            row = {"set": data.name, "svdd": classifier.score(data.X_test, data.y_test)}
            for name, rules in (("margin", margin_thresholds), ("fixed snapshot", fixed_snapshots)):
                row[name] = scores(rules, test)[scores(rules, train).argmax()].item()
            rows.append(row)
    print_by_set(rows)


if __name__ == "__main__":
    main()
