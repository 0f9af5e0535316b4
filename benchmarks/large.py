"""The large suite: the default, the hybrid and a causal network alone, by the number of series."""

import argparse
import json
import math
import time
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from benchmarks.causal_network import CausalNetwork
from benchmarks.harness import seconds
from teaser_torch import Network, TeaserClassifier, TeaserWarning
from teaser_torch.data.splits import stratified_fold

SETS = ("emg", "heartbeats", "pedestrians", "watch", "sketches", "rhythms")
BALANCED = ("heartbeats", "rhythms")  # their classes count alike, in training and in the score
MODELS = ("default", "hybrid", "network")
NETWORK_SEES = 100_000  # series, as the hybrid does


def load(folder: Path, fold: int | None) -> tuple[dict, dict]:
    """The training and test series, or with a `fold`, two parts of the training groups."""
    train = dict(np.load(folder / "train.npz"))
    if fold is None:
        return train, dict(np.load(folder / "test.npz"))
    groups = np.unique(train.get("groups", range(len(train["y"]))), return_inverse=True)[1]
    kept, held_out = stratified_fold(train["y"], groups, 4, fold, seed=0)
    return take(train, kept), take(train, held_out)


def take(split: dict, rows: np.ndarray) -> dict:
    return {name: split[name][rows] for name in ("X", "y", "groups") if name in split}


def make(model: str, train: dict, seed: int) -> TeaserClassifier:
    if model != "network":
        return TeaserClassifier(slave="hybrid") if model == "hybrid" else TeaserClassifier()
    torch.manual_seed(seed)
    sample = train["X"][:: -(-len(train["y"]) // 1_000)].astype(np.float32)
    sample = sample.reshape(len(sample), -1, sample.shape[-1])
    mean, deviation = (of(sample, (0, 2), keepdims=True) for of in (np.nanmean, np.nanstd))
    sample = torch.from_numpy((sample - mean) / deviation)  # as the network will get its input
    n_epochs = min(30, math.ceil(NETWORK_SEES / len(train["y"])))
    module = CausalNetwork(sample, len(np.unique(train["y"])))
    return TeaserClassifier(slave=Network(module, max_epochs=n_epochs))


def measure(name: str, model: str, train: dict, test: dict, seed: int, device: str) -> dict:
    class_weight = "balanced" if name in BALANCED else None
    classifier = make(model, train, seed).set_params(
        normalize="none", class_weight=class_weight, random_state=seed, device=device
    )
    started = time.process_time()
    fit_s = seconds(lambda: classifier.fit(train["X"], train["y"], groups=train.get("groups")))
    cpu_s = time.process_time() - started
    report = classifier.report(test["X"], test["y"]).query("n > 0")
    weights = None if class_weight else report["n"]
    accuracy, earliness = np.average(report[["recall", "earliness"]], 0, weights)
    expected = classifier._model.estimate()[1].tolist()  # `training_metrics_`, with class weights
    return {
        "accuracy": accuracy,
        "earliness": earliness,
        "HM": harmonic_mean(accuracy, earliness),
        "expected HM": harmonic_mean(*expected),
        "lowest recall": report["recall"].min(),
        "fit s": fit_s,
        "CPU s": cpu_s,
    }


def harmonic_mean(accuracy: float, earliness: float) -> float:
    return 2 * accuracy * (1 - earliness) / (accuracy + 1 - earliness)


def read(results: Path) -> list[dict]:
    return list(map(json.loads, results.read_text().splitlines())) if results.exists() else []


def print_table(runs: pd.DataFrame) -> None:
    for model, own in runs[runs["size"] == 0].groupby("model", sort=False):
        by_set = own.drop(columns=["model", "size", "fold"]).groupby("set", sort=False)
        table = by_set.mean().drop(columns="seed").assign(seeds=by_set.size())
        table.loc["mean"] = table.mean()
        print(f"\n{model}\n{table.round(3).to_string()}")


def draw(runs: pd.DataFrame, path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullFormatter

    figure = Figure((9, 5), layout="constrained")
    for name, axes in zip(SETS, figure.subplots(2, 3).flat, strict=True):
        own = runs[runs["set"] == name]
        for model in MODELS:
            curve = own[own["model"] == model].groupby("series")["HM"].mean()
            axes.plot(curve.index, curve, "o-", label=model)
        sizes = [n for n in set(own["series"]) if not own["series"].between(n + 1, 1.5 * n).any()]
        axes.set(title=name, xscale="log", xticks=sizes, xticklabels=[f"{n:,}" for n in sizes])
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.tick_params(labelsize=8)
    figure.axes[0].legend()
    figure.supxlabel("training series")
    figure.supylabel("HM")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path, help="holds a folder for each set")
    parser.add_argument("--sets", nargs="+", default=SETS)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--sizes", nargs="+", type=int, default=[3_500, 30_000, 0], help="0 is all")
    parser.add_argument("--fold", type=int, help="0 to 3: score a quarter of the training groups")
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--results", type=Path, default="large.jsonl", help="its runs are skipped")
    parser.add_argument("--picture", type=Path, default="large.png")
    args = parser.parse_args()
    warnings.simplefilter("ignore", TeaserWarning)

    for name in args.sets:
        whole, test = load(args.root / name, args.fold)
        n_series = len(whole["y"])
        for size, model, seed in product(args.sizes, args.models, args.seeds):
            run = {"set": name, "model": model, "size": size, "seed": seed, "fold": args.fold}
            if size >= n_series or any(run.items() <= old.items() for old in read(args.results)):
                continue
            rows = np.random.default_rng(seed).permutation(n_series)[: size or None]
            train = take(whole, np.sort(rows))
            run |= {"series": len(rows)} | measure(name, model, train, test, seed, args.device)
            with args.results.open("a") as file:
                print(json.dumps(run), file=file)
    runs = pd.DataFrame(run for run in read(args.results) if run["fold"] == args.fold)
    print_table(runs)
    draw(runs, args.picture)


if __name__ == "__main__":
    main()
