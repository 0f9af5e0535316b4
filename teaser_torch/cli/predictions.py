"""Decisions as CSV."""

from collections.abc import Iterable
from typing import Any, TextIO

import numpy as np

from teaser_torch.api.results import Decisions, decided_codes
from teaser_torch.reports.csv_rows import csv_text


class PredictionWriter:
    """Writes the header at once, and flushes each batch of rows."""

    def __init__(self, file: TextIO, classes: np.ndarray, labelled: bool = False) -> None:
        self._file, self._classes = file, classes
        file.write(csv_text([["id", "label", "n_seen", "probability", *["true_label"] * labelled]]))
        file.flush()

    def write(self, ids: Iterable[Any], decisions: Decisions, *true_labels: Iterable[Any]) -> None:
        codes = decided_codes(decisions, self._classes)
        confidence = decisions.probabilities[np.arange(len(codes)), codes].round(6)
        columns = (ids, decisions.labels, decisions.n_seen, confidence, *true_labels)
        self._file.write(csv_text(zip(*columns, strict=True)))
        self._file.flush()
