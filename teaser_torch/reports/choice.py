"""The best system by the objective, which is known without the test split, and how to refit it."""

import shlex

import pandas as pd

from teaser_torch.reports.naming import key_of
from teaser_torch.reports.tables import _table, count

_MOST_SHOWN = 10
_OF_THE_SWEEP = (
    "launcher",
    "sweeper",
    "objective",
    "resume",
    "validation_fraction",
    "data.resample",
)


def choice_section(runs: pd.DataFrame, figures: dict[str, tuple[str, str]]) -> list[str]:
    """Rank systems by their mean objective. `figures` are the test columns, with their headings.

    With several objectives, the systems on the Pareto front are listed.
    """
    known = runs[runs["objectives"].map(bool)]
    if known.empty:
        return []
    runs, notes = _comparable(known)
    kinds = sorted({tuple(objectives) for objectives in runs["objectives"]})
    if len(kinds) > 1:
        notes.append(
            f"Their objectives differ ({'; '.join(map(', '.join, kinds[:3]))}). To compare goals, "
            "run the sweep with objective=harmonic_mean."
        )
    if len(kinds) != 1:
        return ["No system is chosen on training data", *notes]

    names = {f"objective {name}": name for name in kinds[0]}
    values = pd.DataFrame(runs["objectives"].tolist(), runs.index).add_prefix("objective ")
    cells = values.join(runs[list(figures)]).groupby([runs["system"], runs["dataset"]], sort=False)
    means = cells.mean().groupby("system", sort=False).mean()
    signed = means[list(names)] * [-1 if name == "earliness" else 1 for name in names.values()]
    order = signed.round(12).sort_values(list(names), ascending=False, kind="stable")
    scope = f"on {count(runs['dataset'].nunique(), 'dataset')}"
    columns = {key: ("objective" if len(names) == 1 else key, ".3f") for key in names}
    columns |= {key: (f"test {heading}", spec) for key, (heading, spec) in figures.items()}
    if len(names) > 1:
        front = [
            s
            for s, row in order.iterrows()
            if not ((order >= row).all(axis=1) & (order > row).any(axis=1)).any()
        ]
        title = f"The Pareto front of the objectives, which come from training data, {scope}"
        return [title, *_table(means.loc[front], "system", columns), *notes]
    best = order.index[0]
    return [
        f"Chosen on training data, by the objective {kinds[0][0]}, {scope}",
        *_table(means.loc[order.index[:_MOST_SHOWN]], "system", columns),
        *notes,
        f"The best by objective is {best}. To fit it on all the training series:",
        *(f"  {command}" for command in refit_commands(runs[runs["system"] == best])),
    ]


def refit_commands(runs: pd.DataFrame) -> list[str]:
    """One for each dataset of a system's runs, or one sweep if they differ only in `data.name`."""
    commands = [_refit(run) for _, run in runs.drop_duplicates("dataset").iterrows()]
    names = [
        item.partition("=")[2] for one in commands for item in one if key_of(item) == "data.name"
    ]
    rests = {tuple(item for item in one if key_of(item) != "data.name") for one in commands}
    if len(rests) == 1 < len(names):
        commands = [["-m", *rests.pop(), f"data.name={','.join(names)}"]]
    return [shlex.join(["teaser-train", *command]) for command in commands]


def _refit(run: pd.Series) -> list[str]:
    keys = set(map(key_of, run["arguments"]))
    dropped = {*_OF_THE_SWEEP, *(("data.folds", "data.fold") if "data.folds" in keys else ())}
    kept = [item for item in run["arguments"] if key_of(item) not in dropped]
    is_from_a_config = run["held_out"] and "validation_fraction" not in keys
    return [*run["flags"], *kept, *["validation_fraction=0"] * is_from_a_config]


def _comparable(runs: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The runs whose objectives can be set side by side, and a line about the others."""
    notes = []
    if flattered := runs.loc[runs["is_in_sample"], "system"].unique().tolist():
        notes.append(
            "Left out, as their objective comes from series that they were fitted on (set "
            f"validation_fraction=0.25): {_some(flattered)}"
        )
    runs = runs[~runs["system"].isin(flattered) & ~runs["system"].str.endswith("(earlier run)")]
    n_done = runs.drop_duplicates(["system", "dataset", "split"]).groupby("system").size()
    tasks = runs.loc[runs["system"].isin(n_done.nlargest(1).index), ["dataset", "split"]]
    runs = runs.merge(tasks.drop_duplicates())
    n_shared = runs.drop_duplicates(["system", "dataset", "split"]).groupby("system").size()
    if partial := n_done.index[n_shared.reindex(n_done.index) != n_done.max()].tolist():
        notes.append(f"Left out, as they lack some datasets or splits: {_some(partial)}")
    return runs[~runs["system"].isin(partial)], notes


def _some(systems: list[str]) -> str:
    more = len(systems) - _MOST_SHOWN
    return "; ".join(systems[:_MOST_SHOWN]) + f" and {more} more" * (more > 0)
