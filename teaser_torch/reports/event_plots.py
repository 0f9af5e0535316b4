"""The plots of a detector's run, and that of a sweep of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from teaser_torch.reports.figures import BLUE, GREEN, GREY, PLAIN, RED, as_label, new_figure

if TYPE_CHECKING:  # a report needs no torch
    from teaser_torch.data.recordings import Events
    from teaser_torch.events.scores import EventMetrics
    from teaser_torch.events.watch import Ticks

MAX_CHANNELS = 6
MAX_SYSTEMS = 30
_MOST_LABELS = 16  # with more events or alarms in view, their labels would collide
_BUDGETS_SHOWN = 4
_ORANGE, _SHADE = "#E69F00", "#DCE9F2"
_OUTCOMES = {
    "right": (GREEN, "o", "Caught and rightly named"),
    "misnamed": (_ORANGE, "s", "Caught, misnamed"),
    "false": (RED, "X", "False alarm"),
}
_SHARES = {
    "caught": (BLUE, "Caught"),
    "rightly_named": (GREEN, "Rightly named"),
    "earliness": (_ORANGE, "Earliness (lower is better)"),
}


@dataclass(frozen=True)
class Excerpt:
    """The part of a recording's (channel, time) points to show."""

    name: object
    points: np.ndarray
    channel_names: Sequence[str] | None
    shown: range
    rate: float | None = None


def plot_timeline(
    path: str | Path,
    excerpt: Excerpt,
    events: "Events",
    alarms: pd.DataFrame,
    ticks: "Ticks",
    threshold: float,
) -> None:
    """Plot the channels and the score, with the events shaded and each alarm by its `outcome`."""
    first, last = excerpt.shown.start, excerpt.shown.stop
    channels = excerpt.points[:MAX_CHANNELS, first:last]
    events = events[(events.end > first) & (events.start < last)]
    alarms = alarms[alarms["time"].between(first, last)]
    figure = new_figure(12, 3.4 + 0.75 * len(channels))
    rows = figure.subplots(
        len(channels) + 1, sharex=True, height_ratios=[1] * len(channels) + [2.4]
    )
    names = excerpt.channel_names or [f"channel {index}" for index in range(len(channels))]
    for axes, values, name in zip(rows, channels, names, strict=False):
        axes.plot(excerpt.shown, values, color=GREY, lw=0.5)
        axes.set_ylabel(as_label(name, 12), rotation=0, ha="right", va="center", **PLAIN)
    for axes in rows:
        axes.spines[["top", "right"]].set_visible(False)
        for start, end in zip(events.start, events.end, strict=True):
            axes.axvspan(start, end, color=_SHADE, lw=0, zorder=0)
    if len(events) <= _MOST_LABELS:
        _write_above(rows[0], (events.start + events.end) / 2, events.label, 1.05)
    _draw_alarms(rows[-1], alarms, ticks, threshold)
    rows[-1].set(xlim=(first, last), xlabel="Points seen")
    rows[-1].xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    if rate := excerpt.rate:
        seconds = rows[-1].secondary_xaxis(
            -0.32, functions=(lambda n: n / rate, lambda s: s * rate)
        )
        seconds.set_xlabel("Seconds")
    handles = [Patch(color=_SHADE, label="Event"), Line2D([], [], c="k", ls=":", label="Threshold")]
    handles += [Line2D([], [], c=c, marker=m, ls="", label=t) for c, m, t in _OUTCOMES.values()]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False)
    figure.suptitle(f"Events and alarms in {as_label(excerpt.name, 60)}", **PLAIN)
    figure.savefig(path, format="png")


def _draw_alarms(axes: Axes, alarms: pd.DataFrame, ticks: "Ticks", threshold: float) -> None:
    axes.plot(ticks.time, ticks.score, color=BLUE, lw=1)
    axes.axhline(threshold, color="k", ls=":", lw=1)
    for outcome, (colour, marker, _) in _OUTCOMES.items():
        times = alarms["time"][alarms["outcome"] == outcome]
        axes.vlines(times, 0, 1.05, color=colour, lw=1)
        axes.plot(times, np.full(len(times), 1.05), marker, color=colour)
    if len(alarms) <= _MOST_LABELS:
        _write_above(axes, alarms["time"].to_numpy(), alarms["label"].to_numpy(), 0.8)
    axes.set(ylim=(0, 1.45), yticks=[0, 0.5, 1])
    axes.set_ylabel("Score", rotation=0, ha="right", va="center")


def _write_above(axes: Axes, times: np.ndarray, labels: np.ndarray, height: float) -> None:
    """On two lines in turn, so that neighbours do not collide."""
    for index, (time, label) in enumerate(zip(times, labels, strict=True)):
        axes.annotate(
            as_label(label, 16),
            (time, height),
            (0, 10 * (index % 2)),
            xycoords=("data", "axes fraction"),
            textcoords="offset points",
            ha="center",
            fontsize=8,
            **PLAIN,
        )


def plot_events_caught(
    path: str | Path,
    curve: pd.DataFrame,
    interval: float,
    chosen: "EventMetrics",
    test: "EventMetrics | None",
    points_a_second: float | None = None,
) -> None:
    """Plot the shares against the false alarms, from a row of metrics for each rule."""
    figure = new_figure(7.5, 5.4)
    axes = figure.subplots()
    # Only a rule that catches more than any with fewer false alarms is worth drawing.
    curve = curve.sort_values(["false_alarms", "caught"], ascending=[True, False], kind="stable")
    curve = curve[curve["caught"] >= curve["caught"].cummax()].drop_duplicates("false_alarms")
    curve = curve.reset_index(drop=True)
    span = 3600 * points_a_second if points_a_second else interval  # in which they are counted
    rate, budget = curve["false_alarms"] * span / curve["n_points"], span / interval
    marked = {"Chosen": (chosen, "o", "none", 11), "Test recordings": (test, "D", None, 7)}
    widest = max(_BUDGETS_SHOWN * budget, 1.1 * span / (test or chosen).false_alarm_interval)
    for share, (colour, label) in _SHARES.items():
        steps = (
            np.append(rate, max(widest, rate.max())),
            curve[share].to_numpy()[[*curve.index, -1]],
        )
        width = 4 if share == "caught" else 1.5  # still seen if all that are caught are named
        axes.step(*steps, where="post", color=colour, label=label, lw=width)
        for metrics, marker, fill, size in marked.values():
            if metrics:
                point = span / metrics.false_alarm_interval, getattr(metrics, share)
                axes.plot(*point, marker, ms=size, mfc=fill or colour, mec="k")
    axes.axvline(budget, color="k", ls=":", lw=1, label="Budget")
    for label, (metrics, marker, fill, size) in marked.items():
        if metrics:
            axes.plot([], [], marker, ms=size, mfc=fill or GREY, mec="k", label=label)
    axes.set(xlim=(-0.02 * widest, widest), ylim=(0, 1.03))
    axes.set_xlabel(
        "False alarms an hour" if points_a_second else f"False alarms in {span:,.0f} points"
    )
    axes.set_title("Events caught against false alarms, on held-out training stretches")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, format="png")


def detectors_figure(table: pd.DataFrame) -> Figure:
    """A row for each of the first systems in a table with the shares and `false_per_million`."""
    table = table[:MAX_SYSTEMS]
    figure = new_figure(11, 1.8 + 0.32 * len(table))
    shares, false = figure.subplots(1, 2, sharey=True, width_ratios=[2, 1])
    rows = np.arange(len(table))
    for (share, (colour, label)), marker in zip(_SHARES.items(), "ox|", strict=True):
        shares.plot(
            table[share], rows, marker, color=colour, label=label, ms=9, mew=1.5, mfc="none"
        )
    shares.set_yticks(rows, [as_label(name, 56) for name in table.index], **PLAIN)
    shares.set(xlim=(-0.02, 1.02), ylim=(len(table) - 0.5, -0.5))
    shares.xaxis.set_major_formatter(PercentFormatter(1))
    is_hourly = "false_per_hour" in table and table["false_per_hour"].notna().all()
    counts = table["false_per_hour" if is_hourly else "false_per_million"]
    bars = false.barh(rows, counts, 0.5, color=RED)
    false.bar_label(bars, fmt="%.1f", padding=3)
    widest = max(1, 1.2 * counts.max())
    false.set(
        xlabel=f"False alarms {'an hour' if is_hourly else 'in a million points'}", xlim=(0, widest)
    )
    for axes in (shares, false):
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure
