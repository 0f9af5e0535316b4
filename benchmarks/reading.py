"""Time the readers on N and on 10 N series: `python -m benchmarks.reading [N]`."""

import importlib.util
import sys
import tempfile
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from teaser_torch.io import load_series

LENGTH = 100


def write_formats(n_series: int, folder: Path) -> list[Path]:
    """Write one random set in every format."""
    X = np.random.default_rng(0).normal(size=(n_series, LENGTH)).round(6)
    y = np.arange(n_series) % 3
    wide = pd.DataFrame(X, index=pd.Index(y, name="label"))
    wide.to_csv(folder / "ucr.tsv", sep="\t", header=False)
    wide.to_csv(folder / "semicolons.csv", sep=";", decimal=",")
    ids, times = np.indices(X.shape).reshape(2, -1)
    long = pd.DataFrame({"id": ids, "time": times, "value": X.ravel(), "label": y[ids]})
    long.to_csv(folder / "long.csv", index=False)
    if importlib.util.find_spec("pyarrow"):
        long.to_parquet(folder / "long.parquet")

    rows = list(zip(wide.to_csv(header=False, index=False).splitlines(), y, strict=True))
    attributes = "".join(f"@attribute t{step} numeric\n" for step in range(LENGTH))
    for name, head, mark in (
        ("tagged.ts", "@classLabel true 0 1 2\n", ":"),
        ("weka.arff", f"@relation random\n{attributes}@attribute class {{0,1,2}}\n", ","),
    ):
        body = "".join(f"{points}{mark}{label}\n" for points, label in rows)
        (folder / name).write_text(f"{head}@data\n{body}")
    for index, series in enumerate(X):
        path = folder / "folder" / str(y[index]) / f"{index}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("time,value\n" + "".join(f"{t},{v}\n" for t, v in enumerate(series)))
    np.savez(folder / "arrays.npz", X=X, y=y)
    return sorted(folder.iterdir())


def time_formats(n_series: int) -> dict[str, float]:
    """The best of three readings of each, in seconds of CPU time."""
    with tempfile.TemporaryDirectory() as folder:
        return {
            path.name: min(
                timeit.repeat(
                    partial(load_series, path), timer=time.process_time, number=1, repeat=3
                )
            )
            for path in write_formats(n_series, Path(folder))
        }


def main(n_series: int = 1000) -> None:
    table = pd.DataFrame({f"{n} series (s)": time_formats(n) for n in (n_series, 10 * n_series)})
    table["ratio"] = table.iloc[:, 1] / table.iloc[:, 0]
    print(table.round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
