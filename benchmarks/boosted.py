"""The detector's baseline, as a practitioner would write it: rolling features and boosted trees.

Every stride is classed as background or as the event that it lies in. Smoothing, threshold and
refractory period are chosen on three held-out folds, under a 90% Poisson test of the budget.
"""

import numpy as np
import pandas as pd
from scipy.special import pdtr
from sklearn.ensemble import HistGradientBoostingClassifier

MOST_ROWS = 30_000


class Baseline:
    def __init__(self, interval, seed=0):
        self.interval, self.seed = interval, seed

    def features(self, points):
        """A row for the end of each stride. Nothing looks ahead."""
        x, rows = points.astype(float), slice(self.stride - 1, None, self.stride)
        step, parts, means = x.diff().abs().fillna(0), [x.to_numpy()[rows]], []
        for w in self.windows:
            roll = x.rolling(w, min_periods=1)
            parts += [
                f.to_numpy()[rows] for f in (roll.mean(), roll.std(ddof=0), roll.min(), roll.max())
            ]
            means.append(parts[-4])
            parts.append(step.rolling(w, min_periods=1).mean().to_numpy()[rows])
        return np.hstack(parts + [m - means[-1] for m in means[:-1]]).astype(np.float32)

    def train(self, x, y):
        rng = np.random.default_rng(self.seed)
        most = min(MOST_ROWS, 4_000_000 // x.shape[1])
        some, none = np.flatnonzero(y > 0), np.flatnonzero(y == 0)
        some = rng.permutation(some)[: most // 2]
        rows = np.r_[some, rng.permutation(none)[: most - len(some)]]
        model = HistGradientBoostingClassifier(
            max_iter=60,
            max_leaf_nodes=15,
            max_bins=63,
            max_features=0.3,
            l2_regularization=1.0,
            early_stopping=False,
            random_state=self.seed,
        )
        return model.fit(x[rows], y[rows])

    def predict(self, model, x):
        p = np.zeros((len(x), len(self.classes) + 1))
        p[:, model.classes_] = model.predict_proba(x)
        return p[:, 1:]

    @staticmethod
    def smooth(p, n):
        total = np.cumsum(p, 0)
        total[n:] -= total[:-n].copy()
        return total.sum(1) / n, total.argmax(1)

    @staticmethod
    def fire(is_up, recording, refractory):
        """Ticks above the threshold, with none in the `refractory` ticks before."""
        up = np.flatnonzero(is_up)
        return up[
            (np.diff(up, prepend=-(10**9)) > refractory) | (np.diff(recording[up], prepend=-1) != 0)
        ]

    def fit(self, recordings, events, groups=None):
        lengths = events.end - events.start
        typical = max(int(lengths.median()), 10)
        self.stride = max(1, typical // 20)
        self.windows = sorted({max(2, int(typical * share)) for share in (1 / 16, 1 / 4, 1, 3)})
        self.classes = np.sort(events.label.unique())
        xs, ys, times, marks, offset = [], [], [], [], 0
        for name, points in recordings.items():
            y = np.zeros(len(points), int)
            for e in events[events.recording == name].itertuples():
                code = np.searchsorted(self.classes, e.label)
                y[e.start : e.end] = code + 1
                marks.append((offset + e.start, offset + e.end, code))
            xs.append(self.features(points))
            ys.append(y[self.stride - 1 :: self.stride])
            times.append(offset + self.stride * np.arange(1, len(xs[-1]) + 1))
            offset += len(points)
        sizes = list(map(len, xs))
        x, y, t = map(np.concatenate, (xs, ys, times))
        recording = np.repeat(np.arange(len(xs)), sizes)
        start, end, code = np.array(sorted(marks)).T
        if groups:
            fold = np.repeat(pd.factorize(np.array([groups[n] for n in recordings]))[0] % 3, sizes)
        elif len(xs) >= 9:
            fold = recording % 3
        else:
            fold = np.arange(len(x)) * 3 // len(x)
        held = np.zeros((len(x), len(self.classes)))
        for k in range(3):
            held[fold == k] = self.predict(self.train(x[fold != k], y[fold != k]), x[fold == k])
        pieces, best = np.split(held, np.cumsum(sizes)[:-1]), (-1, 0)
        refractories = {
            max(1, int(n / self.stride))
            for n in (typical / 4, typical / 2, typical, 2 * typical, lengths.max())
        }
        for n in (1, 2, 4, 8):
            s, label = map(np.concatenate, zip(*(self.smooth(p, n) for p in pieces), strict=True))
            for threshold in np.r_[2, 1 / (1 + np.exp(-np.linspace(-3, 8, 80)))]:
                for refractory in sorted(refractories):
                    alarms = self.fire(s > threshold, recording, refractory)
                    first = np.searchsorted(t[alarms], start, side="right")
                    hit = np.append(t[alarms], np.inf)[first] <= end
                    a, n_false = alarms[first[hit]], len(alarms) - hit.sum()
                    if n_false and pdtr(n_false, offset / self.interval) > 0.1:
                        continue
                    merit = (label[a] == code[hit]).sum() + (
                        (end[hit] - t[a]) / (end - start)[hit]
                    ).sum()
                    if (merit, -n_false) > best:
                        best, self.rule = (merit, -n_false), (n, threshold, refractory)
        self.model = self.train(x, y)
        return self

    def detect(self, recordings):
        (n, threshold, refractory), rows = self.rule, []
        for name, points in recordings.items():
            s, label = self.smooth(self.predict(self.model, self.features(points)), n)
            for i in self.fire(s > threshold, np.zeros(len(s), int), refractory):
                rows.append((name, (i + 1) * self.stride, self.classes[label[i]]))
        return pd.DataFrame(rows, columns=["recording", "time", "label"])
