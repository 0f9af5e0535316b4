"""The text of a sweep's report."""

import pandas as pd

from teaser_torch.reports.comparison import Standings, head_to_head
from teaser_torch.reports.runs import METRICS, Sweep
from teaser_torch.reports.significance import ALPHA, fewest_datasets

_MAX_LEADERS, _MAX_PAIRS, _WIDEST_NAME = 3, 15, 100
_STANDINGS_COLUMNS = {
    "runs": ("runs", ".0f"),
    "accuracy": ("accuracy", ".3f"),
    "earliness": ("earliness", ".3f"),
    "harmonic_mean": ("HM", ".3f"),
    "fit_seconds": ("fit s", ".2f"),
    "predict_seconds": ("predict s", ".2f"),
    "accuracy_rank": ("rank acc", ".2f"),
    "earliness_rank": ("rank earl", ".2f"),
    "harmonic_mean_rank": ("rank HM", ".2f"),
}
TEST_COLUMNS = {metric: _STANDINGS_COLUMNS[metric] for metric in METRICS}
_FIRSTS_COLUMNS = {
    "accuracy_firsts": ("accuracy", ".0f"),
    "earliness_firsts": ("earliness", ".0f"),
    "harmonic_mean_firsts": ("HM", ".0f"),
}
_PARETO_COLUMNS = {
    "datasets": ("datasets", ".0f"),
    "wins": ("wins", ".0f"),
    "ties": ("ties", ".0f"),
    "losses": ("losses", ".0f"),
    "harmonic_mean": ("own HM", ".3f"),
    "rival_harmonic_mean": ("rival's HM", ".3f"),
}


def count(number: int, noun: str) -> str:
    """Spell "1 dataset" or "2 datasets"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def standings_section(title: str, standings: Standings) -> list[str]:
    """Tabulate means and ranks, and say what they leave out."""
    lines = [f"{title}: means and average ranks on {count(len(standings.datasets), 'dataset')}"]
    lines += _table(standings.table, "system", _STANDINGS_COLUMNS)
    if dropped := standings.dropped_datasets:
        lines.append(f"Left out, as some of these systems lack them: {', '.join(dropped)}")
    if unranked := standings.unranked_systems:
        lines.append(f"Not ranked, for too few shared datasets: {'; '.join(unranked)}")
    return lines


def spread_section(standings: Standings, spread: pd.DataFrame) -> list[str]:
    """The means again, with their standard deviations; nothing without repeats."""
    if not (spread["repeats"] > 1).any():
        return []
    table = spread[["repeats"]].copy()
    for metric in METRICS:
        pairs = zip(standings.table[metric], spread[metric], strict=True)
        table[metric] = [
            f"{mean:.3f} ± {'-' if pd.isna(sd) else f'{sd:.3f}'}" for mean, sd in pairs
        ]
    columns = {"repeats": ("repeats", ".0f")} | {m: (TEST_COLUMNS[m][0], "s") for m in METRICS}
    title = "Mean ± standard deviation over seeds, folds and resamples"
    return [title, *_table(table, "system", columns)]


def significance_section(tests: pd.DataFrame, n_datasets: int, n_systems: int) -> list[str]:
    """Name the pairs that differ in HM, or say why none can."""
    title = f"Wilcoxon signed-rank tests of HM, with Holm's correction, at {ALPHA}"
    tests = tests[tests["metric"] == "harmonic_mean"]
    apart = tests[tests["p_holm"] < ALPHA]
    lines = [f"  {t.system} differs from {t.rival}, p = {t.p_holm:.2g}" for t in apart.itertuples()]
    if n_datasets < (fewest := fewest_datasets(n_systems)):
        return [
            title,
            f"With {n_systems} systems, it takes {fewest} datasets to show a difference.",
        ]
    return [title, f"{len(apart)} of {count(len(tests), 'pair')} differ", *lines[:_MAX_PAIRS]]


def firsts_section(standings: Standings) -> list[str]:
    """Say how often each system is the best of the sweep; nothing where that tells nothing."""
    if len(standings.table) < 2 or len(standings.datasets) < 2:
        return []
    title = f"First places, alone or shared, on {count(len(standings.datasets), 'dataset')}"
    return [title, *_table(standings.table, "system", _FIRSTS_COLUMNS)]


def pareto_sections(scores: pd.DataFrame, own: Standings) -> list[list[str]]:
    """Set each of the sweep's leading systems against every other system, each pair once."""
    rivals = scores.index.unique("system").tolist()
    sections = []
    for system in own.table.index[:_MAX_LEADERS]:
        rivals.remove(system)
        if rivals:
            duels = pd.DataFrame([head_to_head(scores, system, rival) for rival in rivals], rivals)
            title = f"Pareto counts of {system}, on the datasets it shares with each rival"
            sections.append([title, *_table(duels, "rival", _PARETO_COLUMNS)])
    return sections


def jobs_section(sweep: Sweep) -> list[str]:
    """Say how many jobs the report rests on, and list those without a result."""
    n_jobs = len(sweep.runs) + len(sweep.problems)
    lines = [f"Results from {len(sweep.runs)} of {count(n_jobs, 'job')}"]
    lines += [f"  {problem}" for problem in sweep.problems]
    if repeats := sweep.runs.duplicated(["system", "dataset", "seed", "split"]).sum():
        lines.append(
            f"Averaged in: {count(repeats, 'repeat')} of a system, dataset, seed and split"
        )
    return lines


def as_text(sections: list[list[str]]) -> str:
    """Join sections of lines, showing control characters as escapes."""
    return "\n\n".join("\n".join(map(_printable, lines)) for lines in sections if lines)


def _printable(line: str) -> str:
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in line)


def _table(frame: pd.DataFrame, corner: str, columns: dict[str, tuple[str, str]]) -> list[str]:
    """Align names to the left and figures, given as (heading, format), to the right.

    Long names, as those of a search are, follow the figures.
    """
    names = [corner, *frame.index]
    room, lines = max(map(len, names)), [""] * len(names)
    for column, (heading, spec) in columns.items():
        cells = [heading, *("-" if pd.isna(x) else format(x, spec) for x in frame[column])]
        width = max(map(len, cells)) + 2
        lines = [line + cell.rjust(width) for line, cell in zip(lines, cells, strict=True)]
    rows = zip(names, lines, strict=True)
    return [
        f"{line}  {name}" if room > _WIDEST_NAME else name.ljust(room) + line for name, line in rows
    ]
