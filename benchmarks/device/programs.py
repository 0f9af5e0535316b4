"""Building and running an exported program."""

import io
import os
import subprocess
from contextlib import redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import pandas as pd


def tensors_only():
    """A context in which Python runs no C of ours, so that it can judge that C."""
    return patch.dict(os.environ, TEASER_NATIVE="off")


def without_padding(X) -> list[np.ndarray]:
    """Each series as (channel, time), up to its last point."""
    series = [np.atleast_2d(np.asarray(one, float)) for one in X]
    return [one[:, : np.flatnonzero(~np.isnan(one).all(0))[-1] + 1] for one in series]


def run_exported(estimator, series: list[np.ndarray], weights: str):
    """The export's summary, and the table that its example program writes for these series."""
    with TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        summary, program = estimator.export(folder, weights=weights), Path(folder, "program")
        sources = Path(folder).glob("*.c")
        subprocess.run(["cc", "-std=c99", "-O2", *sources, "-lm", "-o", program], check=True)
        text = "\n\n".join("\n".join(",".join(map(repr, p)) for p in x.T.tolist()) for x in series)
        written = subprocess.check_output([program], input=text, text=True)
    return summary, pd.read_csv(io.StringIO(written), dtype={"label": str})
