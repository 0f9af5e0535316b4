"""Slaves that the jobs of a sweep fit once, if they differ only in master, goal or certificate."""

import json
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from teaser_torch.api.classifier import TeaserClassifier
from teaser_torch.sweeps.folders import locked
from teaser_torch.sweeps.results import link_or_copy

SLAVES = ".slaves"  # in a sweep's folder: a folder for each identity of the slaves


@dataclass(frozen=True)
class Fitted:
    """A trained classifier. `seconds` include those of the fit whose slaves it shares."""

    classifier: TeaserClassifier
    solver: str
    seconds: float
    shares_slaves: bool = False
    file: Path | None = None  # that already holds this very model

    def save(self, path: Path) -> None:
        if self.file is None:
            self.classifier.save(path)
        else:
            link_or_copy(self.file, path)


def fit_once(classifier: TeaserClassifier, fit: Callable[[], str], store: Path | None) -> Fitted:
    """Call `fit`, unless another job has left its slaves in `store`.

    `fit` trains `classifier`, and names the solver.
    A job waits while another fits them, and takes over if that one fails or is killed.
    """
    if store is None:
        return Fitted(classifier, *_timed(fit))
    file, note = store / "slaves.pt", store / "fit.json"
    with locked(store, wait=True):
        donor, network = None, getattr(classifier.slave, "module", None)
        with suppress(ValueError, OSError):  # they are missing or damaged
            solver, seconds = json.loads(note.read_bytes())
            donor = TeaserClassifier.load(file, classifier.device, network)
        if donor is None:
            solver, seconds = _timed(fit)
            note.write_text(json.dumps([solver, seconds]), "ascii")
            classifier.save(file)
            return Fitted(classifier, solver, seconds, file=file)
    started = time.perf_counter()
    classifier = classifier._fit_on_slaves_of(donor)
    return Fitted(classifier, solver, seconds + time.perf_counter() - started, shares_slaves=True)


def _timed(fit: Callable[[], str]) -> tuple[str, float]:
    started = time.perf_counter()
    return fit(), time.perf_counter() - started
