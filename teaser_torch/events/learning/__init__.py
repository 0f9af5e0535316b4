"""Training a detector: folds, samples of the recordings, and the fit of each kind of scorer."""
