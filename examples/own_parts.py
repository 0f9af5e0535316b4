"""A slave and a master of your own. docs/own-parts.md explains them, and has the commands."""

from dataclasses import dataclass

import numpy as np
import torch

from teaser_torch import Masters, MasterSettings, Slaves, SlaveSettings, TeaserClassifier


class NearestMeanSlaves(Slaves):
    """At each snapshot, the class whose mean series is closest. For series of one length."""

    def __init__(self, settings, layout):
        super().__init__(layout, "means")  # names what is learned, and saved
        self.sharpness = settings.sharpness

    def fit(self, values, lengths, targets, draws, out_of_fold):
        self.means = self.class_means(values, targets.labels)
        logits = self.logits(values, self.means)
        for held_out in targets.folds(draws, 5) if out_of_fold else []:
            means = self.class_means(values[~held_out], targets.labels[~held_out])
            logits[:, held_out] = self.logits(values[held_out], means)
        return logits

    def advance(self, values, lengths, rows, snapshot, memory):
        seen = values[rows, :, : self.layout.snapshots[snapshot]]
        return -self.sharpness * self.distances(seen, self.means).sum(-1)

    def class_means(self, values, labels):
        """(class, channel, time)"""
        members = torch.nn.functional.one_hot(labels, self.layout.n_classes).to(values)
        return torch.einsum("sk,sct->kct", members / members.sum(0).clamp_min(1), values)

    def distances(self, values, means):
        """(series, class, time)"""
        return (values[:, None] - means[..., : values.shape[-1]]).square().sum(2)

    def logits(self, values, means):
        """(snapshot, series, class)"""
        sums = self.distances(values, means).cumsum(-1)[..., self.layout.ends(values.device) - 1]
        return -self.sharpness * sums.permute(2, 0, 1)


@dataclass(frozen=True)
class NearestMean(SlaveSettings):
    implementation = NearestMeanSlaves
    sharpness: float = 0.5


class SteadyMasters(Masters):
    """Trusts a prediction that is sure, and has hardly changed since the last snapshot."""

    def __init__(self, settings, layout):
        super().__init__()
        self.caution = settings.caution

    def forward(self, probabilities, previous, snapshots=slice(None)):
        change = (probabilities - previous).abs().sum(-1)
        return probabilities.amax(-1) - self.caution * change - 0.8


@dataclass(frozen=True)
class Steady(MasterSettings):
    implementation = SteadyMasters
    caution: float = 0.2


if __name__ == "__main__":
    y = np.array(["slow", "fast"] * 100)
    X = np.sin(np.outer(np.where(y == "slow", 0.4, 1.2), range(60)))
    X += np.random.default_rng(0).normal(0, 0.5, X.shape)

    clf = TeaserClassifier(slave=NearestMean(), master=Steady(caution=0.1), normalize="none")
    clf.fit(X[:100], y[:100]).save("model.pt")
    print(f"HM {TeaserClassifier.load('model.pt').score(X[100:], y[100:]):.3f}")
