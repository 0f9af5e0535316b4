"""Early time series classification with TEASER, batched in PyTorch."""
