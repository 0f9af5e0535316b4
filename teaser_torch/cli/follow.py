"""`teaser-predict --follow`: points in, a line at a time, and decisions out as they fall."""

import warnings
from collections import OrderedDict
from collections.abc import Iterable, Iterator

from teaser_torch.api.classifier import TeaserClassifier
from teaser_torch.api.results import Decisions
from teaser_torch.api.stream import Stream
from teaser_torch.data.plausibility import warn_if_too_short
from teaser_torch.io.live.lines import End, Point

MOST_DECIDED = 100_000  # ids whose further points are ignored

Decided = Iterator[tuple[str, Decisions]]


def follow(classifier: TeaserClassifier, events: Iterable[Point | End], max_series: int) -> Decided:
    """Each series' id and decision, as soon as there is one."""
    follower = _Follower(classifier, max_series)
    for event in events:
        yield from follower.add(event) if isinstance(event, Point) else follower.end(event)
    for name in list(follower.running):
        yield from follower.end(End(name))


class _Follower:
    """The series by id, the one that has been silent longest first.

    A series that is decided keeps only its id, until it ends. A sensor need not say that it has,
    so both kinds are limited in number, and the silent ones make room.
    """

    def __init__(self, classifier: TeaserClassifier, max_series: int) -> None:
        self.classifier, self.max_series = classifier, max_series
        self.running: OrderedDict[str, Stream] = OrderedDict()
        self.decided: OrderedDict[str, None] = OrderedDict()
        self._has_overflowed = self._warned_of_lengths = False

    def add(self, point: Point) -> Decided:
        name = point.series
        if name in self.decided:
            self.decided.move_to_end(name)
            return
        if name not in self.running:
            yield from self._make_room()
            self.running[name] = self.classifier.stream()
        self.running.move_to_end(name)
        decisions = self.running[name].update(point.values[None, :, None])
        if decisions.decided[0]:
            del self.running[name]
            self._remember(name)
            yield name, decisions

    def end(self, end: End) -> Decided:
        self.decided.pop(end.series, None)
        stream = self.running.pop(end.series, None)
        if stream is not None and not end.void:
            decisions = stream.finish()
            if not self._warned_of_lengths:
                snapshots = self.classifier.snapshots_.tolist()
                self._warned_of_lengths = warn_if_too_short(decisions.n_seen, snapshots)
            yield end.series, decisions

    def _make_room(self) -> Decided:
        if len(self.running) < self.max_series:
            return
        if not self._has_overflowed:
            self._has_overflowed = True
            warnings.warn(
                f"More than {self.max_series:,} series are undecided, so the longest silent are "
                "decided on the points they have. End each with `ID,end`, or raise --max-series.",
                stacklevel=2,
            )
        name = next(iter(self.running))
        yield from self.end(End(name))
        self._remember(name)

    def _remember(self, name: str) -> None:
        self.decided[name] = None
        if len(self.decided) > MOST_DECIDED:
            self.decided.popitem(last=False)
