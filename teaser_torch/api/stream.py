"""Classify series while they arrive."""

from typing import Any

import numpy as np

from teaser_torch.api.engines import engine_for, engine_of_old_stream
from teaser_torch.api.results import Decisions
from teaser_torch.api.turns import TakesTurns, Turns, in_turn
from teaser_torch.data.checks import check_integer
from teaser_torch.data.numbers import as_array
from teaser_torch.data.sensors.intake import Intake
from teaser_torch.data.sensors.sensor import Sensor
from teaser_torch.model.teaser import Teaser


class Stream(TakesTurns):
    """The state of some running series. Made by `TeaserClassifier.stream`.

    Every method that takes `series`, as indices or a mask, works on those alone, and on all of
    them by default. Results always cover all series. Threads may share a stream, and take turns.
    """

    _engine_name = "_engine"

    def __init__(
        self,
        model: Teaser,
        classes: np.ndarray,
        n_series: int,
        sensor: Sensor | None = None,
        rate: float | None = None,
    ) -> None:
        check_integer("n_series", n_series, 1)
        channels = model.layout.n_channels, model.layout.channel_names
        self._intake = Intake(sensor or Sensor(), *channels, n_series, rate)
        self._engine, self._turns = engine_for(model, classes, n_series), Turns()

    @in_turn
    def update(self, points: Any, series: Any = None) -> Decisions:
        """Take each series' new points. Those of a series that is already decided are ignored.

        Args:
            points: shaped like `X`: (series, time), (series, channels, time) or a list, whose
                items may differ in length or be empty. A single series needs no series axis, and
                one point for each univariate series needs no time axis. In an array for several
                series, NaN at the end of a row is padding; any other NaN is a missing point.
                A DataFrame with a row per point, one of its rows or a dict gives the channels
                by name. If it has times, it is converted to the model's rate; the first few
                points may then wait until their stamps show how they are spaced.
            series: the series that these points belong to.

        Returns:
            `Decisions` for all series. An undecided one carries its best guess so far.

        Raises:
            ValueError: The points hold infinity, or do not match the channels or `series`.
        """
        rows = self._rows(series)
        new = self._intake.read(points, rows, ~self._engine.decided[rows])
        self._engine.add(new.rows, new.points, new.counts)
        return self._engine.decisions()

    @in_turn
    def finish(self, series: Any = None) -> Decisions:
        """These series have ended: decide them on the points they have.

        Args:
            series: the series that have ended.

        Returns:
            `Decisions` for all series.

        Raises:
            ValueError: `series` is not a mask or a list of distinct indices.
        """
        rows = self._rows(series)
        waiting = self._intake.finish(rows[~self._engine.decided[rows]])
        self._engine.add(waiting.rows, waiting.points, waiting.counts)
        self._engine.finish(rows)
        return self._engine.decisions()

    @in_turn
    def reset(self, series: Any = None) -> None:
        """Forget these series, so that new ones can start in their place.

        Args:
            series: the series to forget.

        Raises:
            ValueError: `series` is not a mask or a list of distinct indices.
        """
        rows = self._rows(series)
        self._intake.reset(rows)
        self._engine.reset(rows)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_engine" not in state:
            engine = engine_of_old_stream(state)
            channels = engine.model.layout.n_channels, engine.model.layout.channel_names
            state = {
                "_engine": engine,
                "_intake": Intake(Sensor(), *channels, len(engine.decided), None),
            }
        vars(self).update(state, _turns=Turns())

    def _rows(self, series: Any) -> np.ndarray:
        return chosen_rows(series, len(self._engine.decided))


def chosen_rows(series: Any, n_series: int) -> np.ndarray:
    """The positions that a stream's `series` argument means."""
    every = np.arange(n_series)
    if series is None:
        return every
    index = np.atleast_1d(as_array(series))
    try:
        rows = every[index if index.size else []]
    except IndexError:
        rows = None
    if rows is None or rows.ndim != 1 or len(np.unique(rows)) < len(rows):
        raise ValueError(
            f"series must be distinct indices below {len(every)}, or a mask of that length, "
            f"not {series!r}."
        )
    return rows
