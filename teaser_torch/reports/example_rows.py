"""Choose example series, and draw each as one row of a panel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from teaser_torch.reports.figures import BLUE, GREY, PLAIN, RED

_MAX_POINTS = 2000
_BOLD = 2.0
_LIGHT = 0.9
_GAP, _HEIGHT = 0.3, 0.66  # of a row: the room above a series for a note, and that for the series


def pick_examples(
    members: np.ndarray, n_seen: np.ndarray, wrong: np.ndarray, count: int
) -> np.ndarray:
    """Pick up to `count` of a class's series, right and wrong in proportion, but one of each."""
    rights, wrongs = members[~wrong[members]], members[wrong[members]]
    count = min(count, len(members))
    n_wrong = round(count * len(wrongs) / len(members))
    if len(rights) and len(wrongs):
        n_wrong = min(max(n_wrong, 1), count - 1)
    return np.r_[_spread(rights, n_seen, count - n_wrong), _spread(wrongs, n_seen, n_wrong)]


def draw_example(
    axes: Axes, row: int, series: np.ndarray, n_seen: int, mistake: str | None
) -> None:
    """Draw a (channel, time) series between y = row and row + 1, a lane for each channel.

    `mistake` is the predicted label if that was wrong.
    """
    colour = BLUE if mistake is None else RED
    top, lane_height = row + _GAP, _HEIGHT / len(series)
    for lane, channel in enumerate(series):
        time, level = _outline(channel)
        y = top + lane_height * (lane + 0.9 * (1 - level))
        _draw_line(axes, time, y, colour, _LIGHT, alpha=0.4)
        _draw_line(axes, time[time <= n_seen], y[time <= n_seen], colour, _BOLD, alpha=1)
    axes.plot([n_seen, n_seen], [top, top + _HEIGHT], color="k", lw=0.8)
    if mistake is not None:
        place = axes.get_yaxis_transform()
        note = f"taken for {mistake}"
        above: dict[str, Any] = {"transform": place, "ha": "right", "va": "bottom"}
        axes.text(1, top, note, color=RED, size=8, **above, **PLAIN)


def name_lanes(axes: Axes, row: int, names: Sequence[str]) -> None:
    """Write each channel's name to the left of its lane in a row."""
    beside: dict[str, Any] = {
        "transform": axes.get_yaxis_transform(),
        "ha": "right",
        "va": "center",
    }
    for lane, name in enumerate(names):
        middle = row + _GAP + _HEIGHT * (lane + 0.45) / len(names)
        axes.text(0, middle, name, color=GREY, size="small", **beside, **PLAIN)


def legend_handles() -> list[Line2D]:
    """Explain the lines of `draw_example`."""
    return [
        Line2D([], [], color=BLUE, lw=_BOLD, label="points seen, right decision"),
        Line2D([], [], color=RED, lw=_BOLD, label="points seen, wrong decision"),
        Line2D([], [], color=GREY, lw=_LIGHT, alpha=0.6, label="points not needed"),
    ]


def _spread(members: np.ndarray, n_seen: np.ndarray, count: int) -> np.ndarray:
    """Take `count` series at evenly spaced quantiles of decision time."""
    by_time = members[np.argsort(n_seen[members], kind="stable")]
    return by_time[((np.arange(count) + 0.5) * len(members) / count).astype(int)]


def _outline(channel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give times from 1 and levels in [0, 1], with NaN in gaps; long series are thinned."""
    known = np.flatnonzero(np.isfinite(channel))
    if not len(known):
        return np.empty(0), np.empty(0)
    kept = np.linspace(0, known[-1], min(known[-1] + 1, _MAX_POINTS)).round().astype(int)
    points = np.ma.masked_invalid(np.asarray(channel[kept], dtype=float))
    level = (points - points.min()) / points.ptp() if points.ptp() else 0 * points + 0.5
    return kept + 1, level.filled(np.nan)


def _draw_line(
    axes: Axes, time: np.ndarray, y: np.ndarray, colour: str, width: float, alpha: float
) -> None:
    """Draw a line, with dots for points without a neighbour, which a line would not show."""
    known = np.pad(np.isfinite(y), 1)
    alone = np.flatnonzero(known[1:-1] & ~known[:-2] & ~known[2:]).tolist()
    axes.plot(time, y, ".-", markevery=alone, ms=3 * width, color=colour, lw=width, alpha=alpha)
