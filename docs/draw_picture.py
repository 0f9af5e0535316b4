"""Draws the README's picture from generated series and a model's real decisions."""

from pathlib import Path

import numpy as np

from teaser_torch import TeaserClassifier
from teaser_torch.io.datasets.generated import generate_faults
from teaser_torch.reports.figures import BLUE, GREY, RED, new_figure

classifier = TeaserClassifier(min_recall=0.95).fit(*generate_faults(400, 0.1, seed=0))
X, y = generate_faults(40, 0.5, seed=1)
decisions = classifier.decide(X)
faults = np.flatnonzero(y == "fault")[np.argsort(decisions.n_seen[y == "fault"])]

figure = new_figure(8, 3)
panels = figure.subplots(3, sharex=True, sharey=True)
time = np.arange(1, 201)
for axes, row in zip(panels, [faults[1], faults[12], np.argmax(y == "ok")], strict=True):
    seen, label = decisions.n_seen[row], decisions.labels[row]
    colour = RED if label == "fault" else BLUE
    axes.plot(time, X[row], color=GREY, lw=0.7, alpha=0.35)
    axes.plot(time[:seen], X[row, :seen], color=colour, lw=1.4)
    axes.axvline(seen, color="k", lw=1)
    axes.text(seen + 2, 3.2, f'"{label}", after {seen} of 200 points', color=colour, weight="bold")
    axes.set(yticks=[], xlim=(0, 200), ylim=(-3.2, 5.2))
    axes.spines[["top", "left", "right"]].set_visible(False)
panels[-1].set_xlabel("Points arrive from left to right. The grey ones were not needed.")
figure.savefig(Path(__file__).with_name("early.png"))
