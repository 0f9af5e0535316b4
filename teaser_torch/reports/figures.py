"""What all plots share: the canvas, the colours, and labels that stay plain text."""

from collections.abc import Iterable
from typing import Any

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.textpath import text_to_path
from matplotlib.ticker import PercentFormatter

# From the Okabe-Ito palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
GREY = "#666666"

#: Text properties for anything that holds a user's words.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

_DPI = 110


def new_figure(width: float, height: float) -> Figure:
    """Make a figure, sized in inches, that pyplot knows nothing about."""
    return Figure(figsize=(width, height), dpi=_DPI, layout="constrained")


def fixed_figure(
    width: float, height: float, *, left: float, right: float, top: float, bottom: float
) -> Figure:
    """Make a figure whose axes take `width` by `height` inches, within margins given in ems.

    Every job of a sweep draws its plots, and an automatic layout would draw each of them twice.
    """
    left, right, top, bottom = (
        ems * rcParams["font.size"] / 72 for ems in (left, right, top, bottom)
    )
    width, height = left + width + right, bottom + height + top
    figure = Figure(figsize=(width, height), dpi=_DPI)
    figure.set_layout_engine("none")
    figure.subplots_adjust(left / width, bottom / height, 1 - right / width, 1 - top / height)
    return figure


def width_in_ems(texts: Iterable[str]) -> float:
    """Measure the widest of some plain texts, for a margin of `fixed_figure`."""
    font = FontProperties(size=1)
    widths = (text_to_path.get_text_width_height_descent(text, font, False)[0] for text in texts)
    return 1.05 * max(widths, default=0)  # hinting widens small text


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
    room = max(0, 0.1 - (top - bottom)) / 2  # so that small differences look small
    axes.set_xlim(-0.02, min(max(right, left + 0.1), 1.02))
    axes.set_ylim(max(bottom - room, -0.02), min(top + room, 1.02))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
