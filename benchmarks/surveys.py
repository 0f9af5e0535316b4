"""A fitted model's predictions for a test split at every snapshot, whatever it would decide."""

import torch

from benchmarks.harness import UcrSet
from teaser_torch import TeaserClassifier
from teaser_torch.api.batch import all_probabilities
from teaser_torch.data.arrays import as_series
from teaser_torch.data.labels import match_labels
from teaser_torch.model.goals.evidence import Evidence
from teaser_torch.model.goals.targets import Targets


def evidence_on_test_split(classifier: TeaserClassifier, data: UcrSet) -> Evidence:
    model, series = classifier._model, as_series(data.X_test)
    labels = torch.from_numpy(match_labels(data.y_test, classifier.classes_))
    targets, lengths = Targets.plain(labels, len(classifier.classes_)), torch.tensor(series.lengths)
    return Evidence(
        all_probabilities(model, series), targets, lengths, model.layout.ends(model.device)
    )
