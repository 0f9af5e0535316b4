"""Compare systems on the datasets they share: means, average ranks and Pareto counts.

A table of *scores* has one row for each (system, dataset), which is its index.
"""

from dataclasses import dataclass

import pandas as pd

from teaser_torch.reports.runs import METRICS, TIMES

#: A system is ranked only if that leaves this share of the datasets to compare on.
MIN_SHARE = 0.75
RANKS = [f"{metric}_rank" for metric in METRICS]


@dataclass(frozen=True)
class Standings:
    """Means and average ranks over one set of datasets, a row per system, best HM first."""

    table: pd.DataFrame
    datasets: list[str]
    dropped_datasets: list[str]
    unranked_systems: list[str]


def mean_over_seeds(runs: pd.DataFrame) -> pd.DataFrame:
    """Give the scores of a table of runs, with the number of runs behind each."""
    groups = runs.groupby(["system", "dataset"])
    means = groups[[column for column in METRICS + TIMES if column in runs]].mean()
    # Rounding keeps equal means equal, whatever the order of the sum.
    return means.round(12).assign(runs=groups.size())


def spread(runs: pd.DataFrame, own: Standings) -> pd.DataFrame:
    """Each system's standard deviation, over its repeats, of the mean over the datasets.

    A repeat is a seed with a split. It counts if it has run on all the datasets.
    """
    runs = runs[runs["dataset"].isin(own.datasets)]
    cells = runs.groupby(["system", "seed", "split", "dataset"])[METRICS].mean()
    by_repeat = cells.groupby(["system", "seed", "split"])
    repeats = by_repeat.mean()[by_repeat.size() == len(own.datasets)].groupby("system")
    return repeats.std().assign(repeats=repeats.size()).reindex(own.table.index)


def with_peers(scores: pd.DataFrame, peers: pd.DataFrame) -> pd.DataFrame:
    """Append the scores of peers, apart from any system of the same name."""
    taken = peers["system"].isin(scores.index.unique("system"))
    peers = peers.assign(system=peers["system"].mask(taken, peers["system"] + " (peer)"))
    return pd.concat([scores, mean_over_seeds(peers).drop(columns="runs")])


def standings(scores: pd.DataFrame, own: list[str]) -> Standings:
    """Rank as many systems as can be compared on most datasets of the `own` systems."""
    covered = scores["accuracy"].unstack("dataset").notna()  # (system, dataset)
    covered = covered.loc[:, covered.loc[own].any()]
    systems, datasets = _comparable(covered, own)
    block = scores.loc[pd.MultiIndex.from_product([systems, datasets], names=scores.index.names)]
    table = block.groupby("system").mean().join(average_ranks(block))
    table = table.join(first_places(block))
    table["runs"] = block["runs"].groupby("system").sum(min_count=1)
    return Standings(
        table.sort_values("harmonic_mean", ascending=False, kind="stable"),
        datasets,
        dropped_datasets=covered.columns.difference(datasets).tolist(),
        unranked_systems=covered.index.difference(systems).tolist(),
    )


def average_ranks(scores: pd.DataFrame) -> pd.DataFrame:
    """Rank the systems on each dataset, 1 for the best and ties sharing a mean, then average."""
    ranks = merits(scores).groupby("dataset").rank(ascending=False)
    return ranks.groupby("system").mean().add_suffix("_rank")


def first_places(scores: pd.DataFrame) -> pd.DataFrame:
    """Count the datasets on which no system is better, so that a tie counts for all in it."""
    signed = merits(scores)
    is_first = signed == signed.groupby("dataset").transform("max")
    return is_first.groupby("system").sum().add_suffix("_firsts")


def head_to_head(scores: pd.DataFrame, system: str, rival: str) -> dict[str, float]:
    """Count Pareto wins, ties and losses, and average both HMs, on the datasets a pair shares.

    A win is better in accuracy or earliness and worse in neither.
    """
    ours, theirs = merits(scores.loc[system]).align(merits(scores.loc[rival]), join="inner")
    lead = (ours - theirs)[["accuracy", "earliness"]]
    better, worse = (lead > 0).any(axis="columns"), (lead < 0).any(axis="columns")
    return {
        "datasets": len(lead),
        "wins": (better & ~worse).sum(),
        "ties": (better == worse).sum(),
        "losses": (worse & ~better).sum(),
        "harmonic_mean": ours["harmonic_mean"].mean(),
        "rival_harmonic_mean": theirs["harmonic_mean"].mean(),
    }


def merits(scores: pd.DataFrame) -> pd.DataFrame:
    """Give the metrics with the sign that makes higher better."""
    return scores[METRICS].assign(earliness=-scores["earliness"])


def _comparable(covered: pd.DataFrame, own: list[str]) -> tuple[list[str], list[str]]:
    """Admit systems, `own` before others and widest first, while enough datasets stay shared."""
    widths = covered.sum(axis="columns")
    candidates = sorted(covered.index, key=lambda system: (system not in own, -widths[system]))
    systems, shared = [], covered.loc[candidates[0]]
    for system in candidates:
        narrowed = shared & covered.loc[system]
        if narrowed.sum() >= MIN_SHARE * widths[candidates[0]]:
            systems.append(system)
            shared = narrowed
    return systems, covered.columns[shared].tolist()
