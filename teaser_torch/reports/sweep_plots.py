"""The two plots of a sweep's report."""

import textwrap

import pandas as pd
from matplotlib.figure import Figure

from teaser_torch.reports.comparison import RANKS, Standings
from teaser_torch.reports.figures import BLUE, GREY, PLAIN, as_label, frame_trade_off, new_figure
from teaser_torch.reports.tables import count

MAX_SYSTEMS = 20


def accuracy_earliness_figure(standings: Standings) -> Figure:
    """Draw each system's mean accuracy and earliness as a point, numbered in order of HM."""
    shown = _shown(standings)
    figure = new_figure(11, max(5, _list_height(shown)))
    axes, key = figure.subplots(ncols=2, width_ratios=[3, 2])
    for number, system in enumerate(shown.itertuples(), start=1):
        place = (system.earliness, system.accuracy)
        layer = 3 + 1 / number  # where points overlap, the better one stays legible
        axes.plot(*place, "o", ms=14, color=system.colour, mec="w", zorder=layer, clip_on=False)
        axes.text(*place, str(number), color="w", size=8, ha="center", va="center", zorder=layer)
        key.text(0.06, number, str(number), color=system.colour, size=9, ha="right", va="top")
        key.text(0.09, number, system.label, color=system.colour, size=9, va="top", **PLAIN)
    key.set_ylim(max(len(shown), 6) + 1, 0.8)
    key.set_axis_off()
    frame_trade_off(axes)
    figure.suptitle(f"Mean accuracy and earliness {_scope(standings)}")
    return figure


def ranks_figure(standings: Standings) -> Figure:
    """Draw each system's average rank by accuracy, earliness and HM."""
    shown = _shown(standings)
    figure = new_figure(11, _list_height(shown))
    panels = figure.subplots(ncols=3, sharex=True, sharey=True)
    rows = range(len(shown))
    for axes, column, title in zip(panels, RANKS, ["Accuracy", "Earliness", "HM"], strict=True):
        bars = axes.barh(rows, shown[column], height=0.6, color=shown["colour"])
        axes.bar_label(bars, fmt="%.2f", padding=3, size=9)
        axes.set(title=title, xticks=[], xmargin=0.2)
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    panels[0].set_yticks(rows, shown["label"], size=9, **PLAIN)
    panels[0].invert_yaxis()
    figure.suptitle(f"Average rank (1 is best) {_scope(standings)}")
    return figure


def _shown(standings: Standings) -> pd.DataFrame:
    """Give the best systems, and the sweep's own best in any case, a label and a colour."""
    table = standings.table
    own = table["runs"].notna()
    shown = table.iloc[sorted({*range(min(len(table), MAX_SYSTEMS)), own.argmax()})]
    return shown.assign(
        label=[textwrap.fill(as_label(system, 130), 48) for system in shown.index],
        colour=own.map({True: BLUE, False: GREY}),
    )


def _list_height(shown: pd.DataFrame) -> float:
    """Give the inches that a list of these systems needs."""
    n_lines = 1 + shown["label"].str.count("\n").max()
    return 1.2 + len(shown) * (0.15 + 0.16 * n_lines)


def _scope(standings: Standings) -> str:
    scope = f"on {count(len(standings.datasets), 'dataset')}"
    if len(standings.table) > MAX_SYSTEMS:
        scope += f", best {MAX_SYSTEMS} of {len(standings.table)} systems by HM"
    if standings.table["runs"].isna().any():
        scope += "; peers in grey"
    return scope
