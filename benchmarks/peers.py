"""Other systems, timed on the same snapshots. Needs the `benchmark` extra."""

import warnings

import numpy as np
import torch
from aeon.classification.early_classification import TEASER
from aeon.transformations.collection.convolution_based import MiniRocket
from sklearn.linear_model import RidgeClassifierCV

from benchmarks.harness import UcrSet, seconds

warnings.filterwarnings("ignore", module="aeon|sklearn|numba")


def time_aeon(data: UcrSet, snapshots: np.ndarray) -> dict[str, float]:
    """aeon's TEASER, with one job: that is faster than several on these sizes."""
    points = [int(length) for length in snapshots if length >= 3]
    teaser = TEASER(classification_points=points, random_state=0, n_jobs=1)
    return {
        "fit": seconds(teaser.fit, data.X, data.y),
        "predict": seconds(teaser.predict, data.X_test),
    }


def time_minirocket(data: UcrSet, snapshots: np.ndarray) -> dict[str, float]:
    """CALIMERA's first tier: MiniRocket and a ridge classifier at each snapshot."""

    def fit() -> None:
        for length in snapshots:
            prefix = np.pad(data.X[:, :length], [(0, 0), (0, max(0, 9 - length))])  # it needs 9
            rocket = MiniRocket(random_state=0, n_jobs=torch.get_num_threads())
            features = rocket.fit_transform(prefix[:, None])
            RidgeClassifierCV(alphas=np.logspace(-3, 3, 10)).fit(features, data.y)

    return {"fit": seconds(fit)}


PEERS = {"aeon": time_aeon, "minirocket": time_minirocket}
