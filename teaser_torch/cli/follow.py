"""`teaser-predict --follow`: points in, a line at a time, and decisions out as they fall."""

import warnings
from collections import OrderedDict
from collections.abc import Iterable, Iterator

import numpy as np

from teaser_torch.api.classifier import TeaserClassifier
from teaser_torch.api.estimator import Estimator
from teaser_torch.api.results import Decisions
from teaser_torch.api.stream import Stream
from teaser_torch.cli.reading import tell
from teaser_torch.data.frames import Unpacked
from teaser_torch.data.plausibility import warn_if_too_short
from teaser_torch.data.timing.clocks import Clock, Spacing
from teaser_torch.data.timing.resampling import Converter
from teaser_torch.data.user_warnings import warn
from teaser_torch.io import ReadOptions
from teaser_torch.io.live.lines import End, LiveLines, Point

MOST_DECIDED = 100_000  # ids whose further points are ignored

Decided = Iterator[tuple[str, Decisions]]


def live_lines(model: Estimator, options: ReadOptions) -> LiveLines:
    layout = model._fitted_model().layout
    return LiveLines(layout.n_channels, layout.channel_names, tell, options, model._sensor.layout)


class Feed:
    """One series' points as its stream takes them: with their times, and on the grid of `rate`."""

    def __init__(self, model: Estimator, name: str, rate: float | None) -> None:
        self._keeps_times, self._name = model._sensor.spacing is not None, name
        self._spacing = Spacing(1 / rate) if rate else None
        self._grid: Converter | None = None
        self._waiting: list[np.ndarray] = []
        self._clock: Clock | None = None
        self._n_points = 0

    def has_times(self, point: Point) -> bool:
        if self._spacing:
            return self._keeps_times or point.clock is not None
        return self._keeps_times and (point.clock or self._clock) is not None

    def add(self, point: Point, size: int = 1) -> np.ndarray | Unpacked | None:
        """The points for the stream, once there are any. Without times, `size` come at once."""
        if not self.has_times(point):
            self._waiting.append(point.values)
            if len(self._waiting) < size:
                return None
            points, self._waiting = np.stack(self._waiting, -1)[None], []
            return points
        points, self._clock = point.values[:, None], point.clock or self._clock
        if self._clock is None:
            assert self._spacing
            self._n_points += 1
            return Unpacked(points[None], clocks=[self._spacing.clock(1, self._n_points - 1)])
        if self._spacing is None:
            return Unpacked(points[None], clocks=[self._clock])
        if self._grid is None:
            self._grid = Converter(self._spacing, self._clock.unit, len(points), self._warn, True)
        return self._gridded(*self._grid.add_chunk(self._clock, points))

    def finish(self) -> Unpacked | None:
        return self._gridded(*self._grid.finish()) if self._grid else None

    def _gridded(self, times: np.ndarray, points: np.ndarray) -> Unpacked | None:
        assert self._grid
        clock = Clock(times, "s" if self._grid.in_seconds else None)
        return Unpacked(points[None], clocks=[clock]) if len(times) else None

    def _warn(self, note: str) -> None:
        warn(f"Series {self._name!r} {note}.")


def follow(
    classifier: TeaserClassifier,
    events: Iterable[Point | End],
    max_series: int,
    rate: float | None = None,
) -> Decided:
    """Each series' id and decision, as soon as there is one."""
    follower = _Follower(classifier, max_series, rate)
    for event in events:
        yield from follower.add(event) if isinstance(event, Point) else follower.end(event)
    for name in list(follower.running):
        yield from follower.end(End(name))


class _Follower:
    """The series by id, the one that has been silent longest first.

    A series that is decided keeps only its id, until it ends. A sensor need not say that it has,
    so both kinds are limited in number, and the silent ones make room.
    """

    def __init__(self, classifier: TeaserClassifier, max_series: int, rate: float | None) -> None:
        self.classifier, self.max_series, self.rate = classifier, max_series, rate
        self.running: OrderedDict[str, tuple[Stream, Feed]] = OrderedDict()
        self.decided: OrderedDict[str, None] = OrderedDict()
        self._has_overflowed = self._warned_of_lengths = False

    def add(self, point: Point) -> Decided:
        name = point.series
        if name in self.decided:
            self.decided.move_to_end(name)
            return
        if name not in self.running:
            yield from self._make_room()
            stream = self.classifier.stream()
            stream._intake.names = [name]
            self.running[name] = stream, Feed(self.classifier, name, self.rate)
        self.running.move_to_end(name)
        stream, feed = self.running[name]
        points = feed.add(point)
        if points is not None and (decisions := stream.update(points)).decided[0]:
            del self.running[name]
            self._remember(name)
            yield name, decisions

    def end(self, end: End) -> Decided:
        self.decided.pop(end.series, None)
        running = self.running.pop(end.series, None)
        if running is not None and not end.void:
            stream, feed = running
            if points := feed.finish():
                stream.update(points)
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
