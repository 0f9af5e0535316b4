"""When a run decided: its trade-off, decision times and examples. Each is one PNG."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from teaser_torch.reports.example_rows import (
    draw_example,
    legend_handles,
    name_lanes,
    pick_examples,
)
from teaser_torch.reports.figures import (
    BLUE,
    GREEN,
    GREY,
    PLAIN,
    RED,
    as_label,
    fixed_figure,
    frame_trade_off,
    width_in_ems,
)

MAX_CLASSES = 40
MAX_CHANNELS = 3
_TIME_STEPS = 100  # early snapshots may lie only 2% apart


def plot_trade_off(
    path: str | Path,
    earliness: np.ndarray,
    accuracy: np.ndarray,
    chosen: tuple[float, float],
    test: tuple[float, float],
    curve_name: str,
) -> None:
    """Plot the accuracy/earliness curve, the point chosen on it and the test split's point.

    earliness, accuracy: (point,), in any order. chosen, test: (earliness, accuracy).
    """
    figure = fixed_figure(6, 4, left=6.5, right=2, top=3, bottom=4.5)
    axes = figure.subplots()
    curve = np.unique(np.column_stack([earliness, accuracy]), axis=0)
    axes.plot(*curve.T, ".-", color=BLUE, label=as_label(curve_name, 40))
    axes.plot(*chosen, "o", ms=13, mew=2, mfc="none", color="k", label=_point("Expected", *chosen))
    axes.plot(*test, "D", ms=8, color=GREEN, label=_point("Test split", *test))
    axes.set_title("Accuracy against earliness", y=1)
    frame_trade_off(axes)
    for text in axes.legend(labelspacing=0.8).get_texts():
        text.set(**PLAIN)
    figure.savefig(path, format="png")


def plot_decision_times(
    path: str | Path, labels: np.ndarray, fraction_seen: np.ndarray, correct: np.ndarray
) -> None:
    """Plot a histogram of decision times for each true class. All arrays are (series,)."""
    classes, scope = _largest_classes(labels)
    correct = np.asarray(correct, dtype=bool)
    names = [as_label(label) for label in classes]
    tallies = [_tally(correct[members]) for members in classes.values()]
    left, right = 3.5 + width_in_ems(names), 1.5 + width_in_ems(tallies)
    height = 0.4 + max(2, 0.27 * len(classes))
    figure = fixed_figure(7, height, left=left, right=right, top=3, bottom=6.5)
    axes = figure.subplots()
    _draw_histograms(axes, classes, fraction_seen, correct)

    rows = np.arange(len(classes))
    means = [fraction_seen[members].mean() for members in classes.values()]
    axes.plot(means, rows + 0.4, "k^", ms=5, clip_on=False, label="mean")
    axes.set_yticks(rows, names, **PLAIN)
    for row, tally in enumerate(tallies):
        axes.text(1.03, row, tally, color=GREY, va="center")
    axes.set(xlim=(-0.02, 1.02), ylim=(len(classes) - 0.5, -0.5), ylabel="True class")
    axes.set_xlabel("Share of the series seen at the decision")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set_title(f"Decision times by class{scope}", y=1)
    figure.legend(loc="lower center", ncols=3, frameon=False)
    figure.savefig(path, format="png")


def plot_examples(
    path: str | Path,
    values: np.ndarray,
    labels: np.ndarray,
    predicted: np.ndarray,
    n_seen: np.ndarray,
    channel_names: Sequence[str] | None = None,
) -> None:
    """Plot a few series of each true class, with the part that the decision needed in bold.

    values: (series, channel, time), padded with NaN; only the series drawn are read.
    labels, predicted, n_seen: (series,).
    channel_names: without them, several channels are numbered from 0.
    """
    classes, scope = _largest_classes(labels)
    if values.shape[1] > MAX_CHANNELS:
        scope += f" (first {MAX_CHANNELS} of {values.shape[1]} channels)"
    wrong = np.asarray(labels != predicted)
    n_examples = 6 if len(classes) <= 4 else 3
    n_lanes = min(values.shape[1], MAX_CHANNELS)
    numbered = [f"channel {lane}" for lane in range(n_lanes) if n_lanes > 1]
    names = [as_label(name) for name in (channel_names or numbered)[:n_lanes]]

    panel_height = n_examples * (0.3 + 0.15 * n_lanes)
    figure, panels = _panel_grid(len(classes), panel_height, left=1 + 0.85 * width_in_ems(names))
    for axes, (label, members) in zip(panels, classes.items(), strict=True):
        for row, index in enumerate(pick_examples(members, n_seen, wrong, n_examples)):
            mistake = as_label(predicted[index], 16) if wrong[index] else None
            draw_example(axes, row, values[index, :MAX_CHANNELS], int(n_seen[index]), mistake)
            if axes.get_position().x0 == panels[0].get_position().x0:
                name_lanes(axes, row, names)
        axes.set_ylim(n_examples, 0)
        axes.set_title(f"Class {as_label(label)}", size=10, y=1, pad=3, **PLAIN)
    figure.suptitle(f"The part needed to decide{scope}", y=1 - 0.1 / figure.get_figheight())
    figure.legend(handles=legend_handles(), loc="lower center", ncols=3, frameon=False)
    figure.savefig(path, format="png")


def _point(name: str, earliness: float, accuracy: float) -> str:
    return f"{name}: accuracy {accuracy:.1%}, earliness {earliness:.1%}"


def _tally(correct: np.ndarray) -> str:
    return f"{correct.sum():,} of {len(correct):,} right"


def _largest_classes(labels: np.ndarray) -> tuple[dict[object, np.ndarray], str]:
    """Give the series of each class to draw, in label order, and a remark if some are left out."""
    codes, names = pd.factorize(labels, sort=True)
    largest = np.argsort(-np.bincount(codes), kind="stable")[:MAX_CLASSES]
    classes = {names[code]: np.flatnonzero(codes == code) for code in np.sort(largest)}
    scope = f" ({MAX_CLASSES} largest of {len(names):,} classes)"
    return classes, scope if len(names) > MAX_CLASSES else ""


def _draw_histograms(
    axes: Axes, classes: dict[object, np.ndarray], fraction_seen: np.ndarray, correct: np.ndarray
) -> None:
    """Stack wrong decisions on right ones, a row per class, each scaled to its tallest bar."""
    steps = np.rint(fraction_seen * _TIME_STEPS).astype(int)
    counts = np.zeros((2, len(classes), _TIME_STEPS + 1))  # (wrong or right, class, step)
    for row, members in enumerate(classes.values()):
        np.add.at(counts, (correct[members].astype(int), row, steps[members]), 1)
    totals = counts.sum(axis=0)
    rows, columns = np.nonzero(totals)
    wrong, right = (0.7 * counts / totals.max(axis=1, keepdims=True))[:, rows, columns]
    times, floor = columns / _TIME_STEPS, rows + 0.35
    axes.hlines(np.unique(floor), -0.02, 1.02, color="0.85", lw=0.8)
    axes.vlines(times, floor, floor - right, color=BLUE, lw=4.5, label="right")
    axes.vlines(times, floor - right, floor - right - wrong, color=RED, lw=4.5, label="wrong")


def _panel_grid(n_panels: int, panel_height: float, left: float) -> tuple[Figure, list[Axes]]:
    """Lay out panels that are so many inches high, with a margin of `left` ems."""
    n_columns = min(math.ceil(math.sqrt(n_panels)), 5)
    n_rows = math.ceil(n_panels / n_columns)
    gap = 0.6  # inches between rows, for ticks and a title
    width, height = max(9.5, 3.1 * n_columns), n_rows * (panel_height + gap) - gap
    figure = fixed_figure(width, height, left=left, right=1.5, top=5, bottom=6.5)
    grid = figure.add_gridspec(n_rows, n_columns, wspace=0.07, hspace=gap / panel_height)
    panels = [figure.add_subplot(grid[index], yticks=[]) for index in range(n_panels)]
    for axes in panels:
        axes.spines[["top", "left", "right"]].set_visible(False)
        axes.locator_params(axis="x", nbins=4, integer=True, min_n_ticks=1)
        axes.tick_params(labelsize=8, colors=GREY)
    for axes in panels[-n_columns:]:  # the lowest of each column
        axes.set_xlabel("Time, in points")
    return figure, panels
