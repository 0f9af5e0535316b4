"""Decisions as CSV."""

from collections.abc import Iterable
from typing import Any, TextIO

from teaser_torch.api.results import Decisions
from teaser_torch.reports.csv_rows import csv_text


class PredictionWriter:
    """Writes the header at once, and flushes each batch of rows."""

    def __init__(self, file: TextIO, labelled: bool = False) -> None:
        self._file = file
        file.write(csv_text([["id", "label", "n_seen", "probability", *["true_label"] * labelled]]))
        file.flush()

    def write(self, ids: Iterable[Any], decisions: Decisions, *true_labels: Iterable[Any]) -> None:
        confidence = decisions.probabilities.max(1).round(6)
        columns = (ids, decisions.labels, decisions.n_seen, confidence, *true_labels)
        self._file.write(csv_text(zip(*columns, strict=True)))
        self._file.flush()
