"""`TeaserClassifier`, its streams, results and certificates."""
