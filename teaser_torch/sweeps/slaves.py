"""Slaves that the jobs of a sweep fit once, if they differ only in master, goal or certificate."""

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
    seconds: float
    shares_slaves: bool = False
    file: Path | None = None  # that already holds this very model

    def save(self, path: Path) -> None:
        if self.file is None:
            self.classifier.save(path)
        else:
            link_or_copy(self.file, path)


def fit_once(classifier: TeaserClassifier, fit: Callable[[], object], store: Path | None) -> Fitted:
    """Call `fit`, which trains `classifier`, unless another job has left its slaves in `store`.

    A job waits while another fits them, and takes over if that one fails or is killed.
    """
    if store is None:
        return Fitted(classifier, _timed(fit))
    file, note = store / "slaves.pt", store / "seconds.txt"
    with locked(store, wait=True):
        donor, network = None, getattr(classifier.slave, "module", None)
        with suppress(ValueError, OSError):  # they are missing or damaged
            seconds = float(note.read_text("ascii"))
            donor = TeaserClassifier.load(file, classifier.device, network)
        if donor is None:
            seconds = _timed(fit)
            note.write_text(str(seconds), "ascii")
            classifier.save(file)
            return Fitted(classifier, seconds, file=file)
    started = time.perf_counter()
    classifier = classifier._fit_on_slaves_of(donor)
    return Fitted(classifier, seconds + time.perf_counter() - started, shares_slaves=True)


def _timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started
