"""What all plots share: the canvas, the colours, and labels that stay plain text."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import PercentFormatter

# From the Okabe-Ito palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
GREY = "#666666"

#: Text properties for anything that holds a user's words.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def new_figure(width: float, height: float) -> Figure:
    """Make a figure, sized in inches, that pyplot knows nothing about."""
    return Figure(figsize=(width, height), dpi=110, layout="constrained")


def as_label(value: object, width: int = 24) -> str:
    """Spell a value in at most `width` characters, escaping those the font cannot draw."""
    font = get_font(findfont(FontProperties()))
    text = "".join(
        char if char.isprintable() and font.get_char_index(ord(char)) else ascii(char)[1:-1]
        for char in str(value)
    )
    half = (width - 1) // 2
    return text if len(text) <= width else f"{text[:half]}…{text[-half:]}"


def frame_trade_off(axes: Axes) -> None:
    """Dress axes, already drawn on, that have earliness across and accuracy up."""
    axes.set_xlabel("Earliness: share of the series seen (lower is better)")
    axes.set_ylabel("Accuracy")
    axes.margins(0.08)
    left, right = axes.get_xlim()
    bottom, top = axes.get_ylim()
    axes.set_xlim(-0.02, min(max(right, left + 0.1), 1.02))
    axes.set_ylim(max(min(bottom, top - 0.1), -0.02), min(top, 1.02))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
