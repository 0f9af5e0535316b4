"""Our fit and prediction beside other systems', on 20 even snapshots, in CPU seconds on one core.

Needs the `benchmark` extra.
"""

import time
import warnings
from unittest.mock import patch

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from benchmarks.harness import UcrSet, load_sets, print_by_set, seconds, set_parser
from benchmarks.peers import PEERS
from teaser_torch import TeaserClassifier
from teaser_torch.io.datasets.generated import generate_series

MODELS = {"default": TeaserClassifier, "paper": TeaserClassifier.paper}


def time_all(data: UcrSet, systems: list[str], n_snapshots: int) -> dict[str, float]:
    row, snapshots = {}, np.zeros(0)
    for name in systems:
        torch.set_num_threads(1)  # each time, in case another library has changed it
        if name in MODELS:
            classifier = MODELS[name](n_snapshots=n_snapshots, device="cpu")
            times = {"fit": seconds(classifier.fit, data.X, data.y)}
            times["predict"] = seconds(classifier.predict, data.X_test)
            snapshots = classifier.snapshots_
        else:
            times = PEERS[name](data, snapshots)
        row |= {f"{name} {stage} s": spent for stage, spent in times.items()}
    return row


def main() -> None:
    parser = set_parser(__doc__)
    parser.add_argument("--beside", choices=["paper", *PEERS], nargs="+", required=True)
    args = parser.parse_args()
    systems = ["default", *args.beside]
    warnings.simplefilter("ignore")
    X, y = generate_series(20, 30, 2, 0.3, seed=0)
    with threadpool_limits(1), patch("benchmarks.harness.time") as clock:
        clock.perf_counter = time.process_time
        time_all(UcrSet("warm-up", X.astype(float), y, X.astype(float), y), systems, 2)
        rows = [{"set": data.name} | time_all(data, systems, 20) for data in load_sets(args)]
    print_by_set(rows, geometric=(" s",))


if __name__ == "__main__":
    main()
