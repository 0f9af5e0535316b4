"""Which systems differ by more than chance: Wilcoxon signed-rank tests, with Holm's correction."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy.stats import wilcoxon

from teaser_torch.reports.runs import METRICS

ALPHA = 0.05


def pairwise_tests(scores: pd.DataFrame, systems: list[str], datasets: list[str]) -> pd.DataFrame:
    """A two-sided test of each pair on each metric. Datasets are the samples, and repeats are not.

    The pairs of one metric are corrected together.
    """
    tables = []
    for metric in METRICS:
        figures = scores[metric].unstack("system").loc[datasets]
        pairs = pd.DataFrame(combinations(systems, 2), columns=["system", "rival"])
        leads = ((figures[one] - figures[other]).round(12) for one, other in pairs.to_numpy())
        p = np.array([wilcoxon(lead[lead != 0]).pvalue if lead.any() else 1.0 for lead in leads])
        tables.append(pairs.assign(metric=metric, p=p, p_holm=holm(p)))
    return pd.concat(tables)[["metric", "system", "rival", "p", "p_holm"]]


def holm(p: np.ndarray) -> np.ndarray:
    """The k-th smallest of n is multiplied by n + 1 - k, and none falls below a smaller one."""
    order, adjusted = p.argsort(), np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return adjusted.clip(max=1)


def cliques(ranked: list[str], tests: pd.DataFrame) -> list[tuple[int, int]]:
    """The first and last place of each longest run of systems in which no two differ."""
    apart = {
        frozenset(pair) for pair in tests[tests.p_holm < ALPHA][["system", "rival"]].to_numpy()
    }
    found, last = [], 0
    for first in range(len(ranked)):
        reach = last = max(last, first)
        while last + 1 < len(ranked) and not any(
            frozenset((one, ranked[last + 1])) in apart for one in ranked[first : last + 1]
        ):
            last += 1
        if last > reach:
            found.append((first, last))
    return found


def fewest_datasets(n_systems: int) -> int:
    """With fewer, not even a system that wins on every one is significantly better."""
    return int(np.floor(np.log2(n_systems * (n_systems - 1) / ALPHA))) + 1
