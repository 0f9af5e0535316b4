"""The confusion matrix of a training run."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import PercentFormatter

from teaser_torch.reports.figures import PLAIN, as_label, fixed_figure, width_in_ems

MAX_CLASSES = 40
_MOST_ANNOTATED = 20


def plot_confusion(
    path: str | Path, names: Sequence[object], true: np.ndarray, predicted: np.ndarray
) -> None:
    """Shade each row by its own shares, so that a rare class is as visible as a common one.

    `true` and `predicted` are (series,) positions in `names`. Of many classes, those with the
    lowest recall are drawn.
    """
    totals = np.bincount(true, minlength=len(names))
    recall = np.bincount(true, true == predicted, len(names)) / totals.clip(1)
    shown = np.sort(np.argsort(np.where(totals, recall, 2), kind="stable")[:MAX_CLASSES])
    counts = (true == shown[:, None]).astype(float) @ (predicted == shown[:, None]).T
    shares = counts / totals[shown, None].clip(1)

    side = max(3.8, 1.5 + 0.32 * len(shown))
    labels = [as_label(names[code], 18) for code in shown]
    widest = width_in_ems(labels)
    is_crowded = widest * len(labels) > 6 * side
    bottom = 4 + 0.75 * widest * is_crowded
    figure = fixed_figure(side, side, left=3.5 + widest, right=9, top=3, bottom=bottom)
    axes = figure.subplots()
    image = axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    figure.colorbar(
        image,
        axes.inset_axes((1 + 0.2 / side, 0.1, 0.17 / side, 0.8)),
        ticks=[0, 0.5, 1],
        format=PercentFormatter(1),
        label="Share of the true class",
    )
    slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if is_crowded else {}
    axes.set_xticks(range(len(shown)), labels, **slant, **PLAIN)
    axes.set_yticks(range(len(shown)), labels, **PLAIN)
    axes.set(xlabel="Decided class", ylabel="True class")
    if len(shown) <= _MOST_ANNOTATED:
        size = 11 if len(shown) <= 6 else 7
        for row, column in np.argwhere(counts):
            colour = "white" if shares[row, column] > 0.5 else "black"
            text = f"{counts[row, column]:,.0f}"
            axes.text(column, row, text, ha="center", va="center", color=colour, size=size)
    scope = f" ({MAX_CLASSES} worst of {len(names):,} classes)" * (len(names) > MAX_CLASSES)
    axes.set_title(f"Test series by true and decided class{scope}", y=1)
    figure.savefig(path, format="png")
