"""The two plots of a sweep's report."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from teaser_torch.reports.comparison import RANKS, Standings
from teaser_torch.reports.figures import BLUE, GREY, PLAIN, as_label, frame_trade_off, new_figure
from teaser_torch.reports.tables import count

MAX_SYSTEMS = 20
_KEY_ROWS = 8  # a shorter key stays at the top of its box
_KEY_COLUMNS = (0.02, 0.12, 0.23)
_MARKER = 14  # its diameter in points


def accuracy_earliness_figure(standings: Standings) -> Figure:
    """Draw each system's mean accuracy and earliness as a point, numbered in order of HM.

    Where points crowd, their numbers step aside and are tied to them by a line.
    """
    shown = _shown(standings)
    figure = new_figure(12, max(5, 0.5 + _list_height(shown)))
    axes, key = figure.subplots(ncols=2, width_ratios=[4, 3])
    places = shown[["earliness", "accuracy"]].to_numpy(float)
    axes.scatter(*places.T, s=12, c=shown["colour"].tolist(), zorder=3, clip_on=False)
    for number, system in enumerate(shown.itertuples(), start=1):
        cells = str(number), f"{system.harmonic_mean:.3f}", system.label
        _key_row(key, number, cells, color=system.colour)
    _key_row(key, 0, ("Point", "HM", "System"), weight="bold")
    key.set(title="Key", xticks=[], yticks=[], facecolor="0.96")
    key.set_ylim(max(len(shown), _KEY_ROWS) + 1, -0.4)
    frame_trade_off(axes)
    figure.suptitle(f"Mean accuracy and earliness {_scope(standings)}")

    figure.draw_without_rendering()  # settles the layout, and so what would overlap
    on_page = axes.transData.transform(places) * 72 / figure.dpi
    frame = axes.bbox.get_points() * 72 / figure.dpi
    for number, offset in enumerate(_offsets(on_page, frame)):
        colour = shown["colour"].iloc[number]
        axes.annotate(
            str(number + 1),
            tuple(places[number]),
            tuple(offset),
            textcoords="offset points",
            color="w",
            size=8,
            ha="center",
            va="center",
            zorder=4,
            bbox={"boxstyle": "circle", "pad": 0.3, "fc": colour, "ec": "w"},
            arrowprops={"arrowstyle": "-", "color": colour, "shrinkA": 0, "shrinkB": 0},
        ).set_in_layout(False)
    return figure


def _key_row(key: Axes, row: int, cells: tuple[str, str, str], **style: Any) -> None:
    for x, cell in zip(_KEY_COLUMNS, cells, strict=True):
        key.text(x, row, cell, size=9, va="top", **style, **PLAIN)


def _offsets(places: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """Give each number the nearest spot in the frame at which it hides no other system."""
    turns = np.arange(1, 400)
    # A sunflower spiral: evenly spread spots, in order of distance.
    spiral = _MARKER / 2 * np.sqrt(turns + 3) * np.exp(2.39996j * turns)
    spots, points = np.r_[0, spiral], places @ [1, 1j]
    offsets: list[complex] = []
    for number, point in enumerate(points):
        to_numbers = abs(point + spots[:, None] - (points[:number] + offsets))
        to_points = abs(point + spots[:, None] - np.delete(points, number))
        free = (to_numbers > 1.3 * _MARKER).all(1) & (to_points > 0.8 * _MARKER).all(1)
        moved = places[number] + np.c_[spots.real, spots.imag]
        free &= ((frame[0] <= moved) & (moved <= frame[1])).all(1)
        offsets.append(spots[free.argmax()])
    return np.c_[np.real(offsets), np.imag(offsets)]


def ranks_figure(standings: Standings) -> Figure:
    """Draw each system's average rank by accuracy, earliness and HM, as a bar of that length."""
    shown = _shown(standings)
    figure = new_figure(11, 0.5 + _list_height(shown))
    panels = figure.subplots(ncols=3, sharex=True, sharey=True)
    rows = range(len(shown))
    for axes, column, title in zip(panels, RANKS, ["Accuracy", "Earliness", "HM"], strict=True):
        bars = axes.barh(rows, shown[column], height=0.6, color=shown["colour"])
        axes.bar_label(bars, [f"{rank:.2f}" for rank in shown[column]], padding=3, size=9)
        axes.set(title=title, xlabel="Rank (lower is better)", xmargin=0.2)
        axes.locator_params(axis="x", integer=True, nbins=5)
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_yticks(rows, shown["label"], size=9, **PLAIN)
    panels[0].invert_yaxis()
    figure.suptitle(f"Average rank {_scope(standings)}")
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
