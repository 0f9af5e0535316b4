"""Which runs are repeats of one system on one dataset, and what to call each."""

import os
from pathlib import PurePath

import pandas as pd

DEFAULT_SYSTEM = "teaser_torch"
SPLIT_KEYS = ("data.fold", "data.resample", "data.test_indices")  # with the seed, they make repeats
_VIEWS = ("data.channels", "data.rate")  # choices of how to read one set, which make systems
_PLACES = ("data.train", "data.root")
_NOT_OF_SYSTEMS = r"^(seed|data|logger|tags|plots|resume|launcher|sweeper|objective)($|[./@])"


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def name_systems(overrides: list[list[str]], datasets: pd.Series | None = None) -> list[str]:
    """Name each run by those of its overrides that vary, and can change a result on a dataset."""
    settings = _by_key(overrides)
    kept = settings.drop(columns=settings.filter(regex=_NOT_OF_SYSTEMS).columns)
    kept = kept.loc[:, kept.nunique(dropna=False) > 1]
    views = settings.filter(items=_VIEWS)
    if datasets is not None and views.columns.size:
        kept = kept.join(views.where(_varies(views, datasets)))
    return [
        " ".join(run.dropna()) or DEFAULT_SYSTEM for _, run in kept.sort_index(axis=1).iterrows()
    ]


def name_datasets(runs: pd.DataFrame) -> pd.Series:
    """Their own names, and for those that share one, the folders or settings that differ."""
    settings, names = _by_key(runs["overrides"].tolist()), runs["dataset"].copy()
    for _, places in _places(runs, settings).groupby(runs["dataset"]):
        if places.nunique() > 1:
            names[places.index] += " in " + places.map(_telling_parts(places.unique().tolist()))
    others = settings.filter(regex=r"^data\.")
    others = others.drop(columns=[*SPLIT_KEYS, *_VIEWS, *_PLACES, "data.name"], errors="ignore")
    if not others.columns.size:
        return names
    differences = others.where(_varies(others, names)).sort_index(axis=1)
    return names + [" ".join(["", *row.dropna()]) for _, row in differences.iterrows()]


def name_split(overrides: list[str]) -> str:
    """Empty for the given split."""
    found = (item.lstrip("+") for item in overrides if key_of(item) in SPLIT_KEYS)
    return " ".join(sorted(set(found) - {"data.resample=0"}))


def _by_key(overrides: list[list[str]]) -> pd.DataFrame:
    return pd.DataFrame([{key_of(item): item for item in run} for run in overrides], dtype=object)


def _varies(settings: pd.DataFrame, groups: pd.Series) -> pd.DataFrame:
    return settings.fillna("").groupby(groups).transform("nunique") > 1


def _places(runs: pd.DataFrame, settings: pd.DataFrame) -> pd.Series:
    """Where each run's data lay. Copies of the same data count as one, as on two machines."""
    typed = settings.reindex(columns=_PLACES).astype(object).fillna("").sum(axis=1)
    typed = typed.map(lambda item: item and os.path.normpath(item.partition("=")[2].strip("'\"")))
    known = runs["data_path"].groupby(runs["data_hash"]).transform("first")
    first = known.groupby(runs["data_path"]).transform("min")
    # Runs of earlier releases know only what was typed.
    return first.where(first.notna().groupby(runs["dataset"]).transform("all"), typed).astype(str)


def _telling_parts(paths: list[str]) -> dict[str, str]:
    """Each path without the folders and the file name that all of them share."""
    parts = [list(PurePath(path).parts) for path in paths]
    for end in (0, -1):
        while min(map(len, parts)) > 1 and len({one[end] for one in parts}) == 1:
            for one in parts:
                del one[end]
    return {path: PurePath(*one).as_posix() for path, one in zip(paths, parts, strict=True)}
