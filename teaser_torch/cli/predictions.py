"""Decisions as CSV."""

import csv
from collections.abc import Iterable
from typing import Any, TextIO

from teaser_torch.api.results import Decisions
from teaser_torch.reports.cells import as_cell


class PredictionWriter:
    """Writes the header at once, and flushes each batch of rows."""

    def __init__(self, file: TextIO, labelled: bool = False) -> None:
        self._file, self._csv = file, csv.writer(file, lineterminator="\n")
        self._csv.writerow(["id", "label", "n_seen", "probability", *["true_label"] * labelled])
        file.flush()

    def write(self, ids: Iterable[Any], decisions: Decisions, *true_labels: Iterable[Any]) -> None:
        confidence = decisions.probabilities.max(1).round(6)
        columns = (ids, decisions.labels, decisions.n_seen, confidence, *true_labels)
        self._csv.writerows(map(as_cell, row) for row in zip(*columns, strict=True))
        self._file.flush()
