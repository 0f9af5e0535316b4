"""The critical-difference diagram: average ranks, with bars over systems that tests cannot part."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from teaser_torch.reports.comparison import Standings
from teaser_torch.reports.figures import BLUE, PLAIN, as_label, new_figure, width_in_ems
from teaser_torch.reports.significance import ALPHA, cliques
from teaser_torch.reports.tables import count

_TITLES = {"harmonic_mean": "Harmonic mean", "accuracy": "Accuracy", "earliness": "Earliness"}
_ROW, _BAR = 0.24, 0.1  # inches for a name, and for a bar
_SCALE_WIDTH, _FONT = 4.5, 10  # inches, points
_LONGEST = 70


def critical_difference_figure(standings: Standings, tests: pd.DataFrame) -> Figure:
    """A panel for each metric, with the best rank on the left."""
    panels = {}
    for metric in _TITLES:
        ranks = standings.table[f"{metric}_rank"].sort_values(kind="stable")
        panels[metric] = ranks, cliques(ranks.index.tolist(), tests[tests["metric"] == metric])
    n_rows = -(-len(standings.table) // 2)
    depths = [_BAR * (len(bars) + 1) + _ROW * n_rows for _, bars in panels.values()]
    names = (_name(system, 10.0) for system in standings.table.index)
    margin = width_in_ems(names) * _FONT / 72 + 0.4
    figure = new_figure(_SCALE_WIDTH + 2 * margin, sum(depths) + 3)
    all_axes = figure.subplots(len(panels), height_ratios=depths)
    for axes, (metric, (ranks, bars)), depth in zip(all_axes, panels.items(), depths, strict=True):
        _draw(axes, ranks, bars, margin / _SCALE_WIDTH)
        axes.set(title=_TITLES[metric], ylim=(depth, 0))
    figure.supxlabel(
        f"Average rank on {count(len(standings.datasets), 'dataset')}; 1 is best. A bar joins "
        f"systems that do not\ndiffer significantly (Wilcoxon signed-rank, Holm, p < {ALPHA}).",
        size=9,
    )
    return figure


def _name(system: str, rank: float) -> str:
    return f"{as_label(system, _LONGEST)} ({rank:.2f})"


def _draw(axes: Axes, ranks: pd.Series, bars: list[tuple[int, int]], margin: float) -> None:
    n_systems = len(ranks)
    span, top = n_systems - 1, _BAR * (len(bars) + 1)
    for row, (first, last) in enumerate(bars, start=1):
        ends = [ranks.iloc[first] - 0.01 * span, ranks.iloc[last] + 0.01 * span]
        axes.plot(ends, [row * _BAR] * 2, color=BLUE, linewidth=3.5, zorder=3)
    for place, (system, rank) in enumerate(ranks.items()):
        is_left = place < n_systems / 2
        y = top + _ROW * (0.5 + (place if is_left else span - place))
        x = 1 - 0.04 * span if is_left else n_systems + 0.04 * span
        axes.plot([rank, rank, x], [0, y, y], color="k", linewidth=0.9)
        side, gap = ("right", -0.01 * span) if is_left else ("left", 0.01 * span)
        axes.text(x + gap, y, _name(str(system), rank), ha=side, va="center", size=_FONT, **PLAIN)
    axes.set(xlim=(1 - margin * span, n_systems + margin * span), yticks=[])
    axes.set_xticks(range(1, n_systems + 1))
    axes.xaxis.tick_top()
    axes.spines[["left", "right", "bottom"]].set_visible(False)
    axes.spines["top"].set_bounds(1, n_systems)
