"""`teaser-predict --follow`: points in, a line at a time, and decisions out as they fall."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from teaser_torch.api.classifier import TeaserClassifier
from teaser_torch.api.results import Decisions
from teaser_torch.api.stream import Stream

_SEPARATOR = re.compile(r"\s*[,\t]\s*|\s+")
_FRACTION = re.compile(r"[+-]?\d*\.\d+([eE][+-]?\d+)?")
_GAPS = ("", "?", "na")


class _Follower:
    """The running series by id. One that is decided keeps only its id, until it ends."""

    def __init__(self, classifier: TeaserClassifier) -> None:
        self.classifier = classifier
        self.streams: dict[str, Stream | None] = {}

    def add(self, name: str, point: np.ndarray) -> Iterator[tuple[str, Decisions]]:
        if name not in self.streams:
            self.streams[name] = self.classifier.stream()
        if stream := self.streams[name]:
            decisions = stream.update(point[None, :, None])
            if decisions.decided[0]:
                self.streams[name] = None
                yield name, decisions

    def end(self, name: str) -> Iterator[tuple[str, Decisions]]:
        if stream := self.streams.pop(name, None):
            yield name, stream.finish()


def follow(classifier: TeaserClassifier, lines: Iterable[str]) -> Iterator[tuple[str, Decisions]]:
    """Each series' id and decision, as soon as there is one.

    A line is one point: a value for each channel, with or without an id before them. An empty
    line ends the series that has no id, and `ID,end` ends one that has.
    """
    n_channels = classifier._fitted_model().layout.n_channels
    follower, n_ended, named = _Follower(classifier), 0, None
    for number, line in enumerate(lines, 1):
        cells = _SEPARATOR.split(line.lstrip("\ufeff").strip())
        try:
            if cells == [""]:
                if not named and follower.streams:
                    yield from follower.end(str(n_ended))
                    n_ended += 1
            elif cells[1:] == ["end"]:
                yield from follower.end(cells[0])
            else:
                named = len(cells) > n_channels if named is None else named
                point = _read_point(cells, n_channels, named)
                yield from follower.add(cells[0] if named else str(n_ended), point)
        except ValueError as error:
            raise ValueError(f"Standard input, line {number}: {error}") from None
    for name in list(follower.streams):
        yield from follower.end(name)


def _read_point(cells: list[str], n_channels: int, named: bool) -> np.ndarray:
    if len(cells) != n_channels + named:
        raise ValueError(
            f"found {len(cells)} field(s). A line is one point: {n_channels} value(s), with an id "
            "before them on every line or on none."
        )
    if named and _FRACTION.fullmatch(cells[0]):
        raise ValueError(f"{cells[0]} stands where an id should. A line is one point.")
    return np.array([np.nan if cell.lower() in _GAPS else float(cell) for cell in cells[named:]])
