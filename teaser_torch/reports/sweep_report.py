"""A sweep's report from end to end: read, compare, write."""

from pathlib import Path

import pandas as pd

from teaser_torch.reports import latex, tables
from teaser_torch.reports.choice import choice_section
from teaser_torch.reports.comparison import (
    Standings,
    mean_over_seeds,
    spread,
    standings,
    with_peers,
)
from teaser_torch.reports.critical_difference import critical_difference_figure
from teaser_torch.reports.output import as_csv, as_pdf, as_png, write_files
from teaser_torch.reports.peers import read_peers
from teaser_torch.reports.runs import COLUMNS, LATER_COLUMNS, read_sweep
from teaser_torch.reports.significance import pairwise_tests
from teaser_torch.reports.sweep_plots import MAX_SYSTEMS, accuracy_earliness_figure, ranks_figure

_OF_SEVERAL_DATASETS = (
    "datasets.tex",
    "tests.csv",
    "critical_difference.png",
    "critical_difference.pdf",
)


def report_sweep(sweep_dir: Path, output: Path, peers_file: Path | None = None) -> str:
    """Write the tables and the plots into `output`, and return the text for the terminal."""
    sweep = read_sweep(sweep_dir)
    scores = mean_over_seeds(sweep.runs)
    systems = scores.index.unique("system").tolist()
    own = overall = standings(scores, systems)
    sections = [
        choice_section(sweep.runs, tables.TEST_COLUMNS),
        tables.standings_section("The sweep", own),
        tables.spread_section(own, spread(sweep.runs, own)),
        tables.firsts_section(own),
    ]
    if peers_file is not None:
        scores = with_peers(scores, read_peers(peers_file))
        overall = standings(scores, systems)
        sections.append(tables.standings_section("With peers", overall))
    sections += tables.pareto_sections(scores, own)

    files = {
        "runs.csv": as_csv(sweep.runs[COLUMNS + LATER_COLUMNS]),
        "table.tex": latex.systems_table(overall, spread(sweep.runs, overall)),
        "accuracy_earliness.png": as_png(accuracy_earliness_figure(overall)),
        "ranks.png": as_png(ranks_figure(overall)),
    }
    if len(overall.datasets) > 1 and 1 < len(overall.table) <= MAX_SYSTEMS:
        tests = pairwise_tests(scores, overall.table.index.tolist(), overall.datasets)
        sections.append(
            tables.significance_section(tests, len(overall.datasets), len(overall.table))
        )
        files |= _across_datasets(overall, scores, sweep.runs, tests)
    write_files(output, files, _OF_SEVERAL_DATASETS)
    written = f"Wrote {', '.join(files)} in {output}"
    return tables.as_text([*sections, [*tables.jobs_section(sweep), written]])


def _across_datasets(
    overall: Standings, scores: pd.DataFrame, runs: pd.DataFrame, tests: pd.DataFrame
) -> dict[str, bytes]:
    figure = critical_difference_figure(overall, tests)
    contents = (
        latex.datasets_table(overall, scores, runs),
        as_csv(tests),
        as_png(figure),
        as_pdf(figure),
    )
    return dict(zip(_OF_SEVERAL_DATASETS, contents, strict=True))
