"""Other early classifiers and stopping rules."""
