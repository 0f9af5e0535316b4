"""A report's tables as LaTeX, in which a user's text stays text."""

import pandas as pd

from teaser_torch.reports.comparison import Standings, merits
from teaser_torch.reports.output import TEX_HEADER
from teaser_torch.reports.runs import METRICS
from teaser_torch.reports.tables import count

_ESCAPES = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{
        char: f"{{{char}}}" for char in "-[*`'"
    },  # they would join a neighbour, or the last row's end
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
}
_LETTERS = set("àáâãäåæçèéêëìíîïñòóôõöøùúûüýÿßćčěłńňőœřśšűźżž")  # which need no package


def as_tex(text: object) -> str:
    """A character that pdfLaTeX might not know appears as an escape, as it does in the plots."""
    spelled = "".join(char if _is_safe(char) else ascii(char)[1:-1] for char in str(text))
    return "".join(_ESCAPES.get(char, char) for char in spelled)


def systems_table(standings: Standings, spread: pd.DataFrame) -> bytes:
    """The main table: means over the datasets, with the best in bold."""
    table = standings.table
    signed = merits(table).round(3)
    is_best, spread = signed == signed.max(), spread.reindex(table.index)
    rows = [
        [as_tex(system)]
        + [_figure(row[m], spread.at[system, m], is_best.at[system, m]) for m in METRICS]
        + [f"{row['harmonic_mean_rank']:.2f}"]
        + ["--" if pd.isna(row["fit_seconds"]) else f"{row['fit_seconds']:.1f}"]
        for system, row in table.iterrows()
    ]
    note = f"Means over {count(len(standings.datasets), 'dataset')}, and their standard deviations"
    headings = ["System", "Accuracy", "Earliness", "HM", "Rank by HM", "Fit (s)"]
    return _tabular(f"{note} over repeats.", headings, rows)


def datasets_table(standings: Standings, scores: pd.DataFrame, runs: pd.DataFrame) -> bytes:
    """The harmonic mean of each system on each dataset."""
    means = scores["harmonic_mean"].unstack("system").loc[standings.datasets, standings.table.index]
    deviations = runs.groupby(["dataset", "system"])["harmonic_mean"].std().unstack("system")
    deviations, rounded = deviations.reindex_like(means), means.round(3)
    rows = [
        [as_tex(dataset)]
        + [
            _figure(means.at[dataset, s], deviations.at[dataset, s], row[s] == row.max())
            for s in means
        ]
        for dataset, row in rounded.iterrows()
    ]
    note = "Harmonic means, and their standard deviations over repeats."
    return _tabular(note, ["Dataset", *map(as_tex, means)], rows)


def _is_safe(char: str) -> bool:
    return (char.isascii() and char.isprintable()) or char.lower() in _LETTERS


def _figure(mean: float, deviation: float, is_best: bool) -> str:
    text = rf"\mathbf{{{mean:.3f}}}" if is_best else f"{mean:.3f}"
    return f"${text}$" if pd.isna(deviation) else rf"${text} \pm {deviation:.3f}$"


def _tabular(note: str, headings: list[str], rows: list[list[str]]) -> bytes:
    head, *body = (" & ".join(row) + r" \\" for row in (headings, *rows))
    start = rf"\begin{{tabular}}{{l{'r' * (len(headings) - 1)}}}"
    lines = [f"% {note}", start, r"\toprule", head, r"\midrule", *body, r"\bottomrule"]
    return (TEX_HEADER + "\n".join([*lines, r"\end{tabular}", ""])).encode()
