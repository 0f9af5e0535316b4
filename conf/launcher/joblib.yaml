# @package _global_
# Jobs side by side on this machine; joblib divides the threads among them.
defaults:
  - override /hydra/launcher: joblib

trainer:
  enable_progress_bar: false

hydra:
  mode: MULTIRUN
  launcher:
    n_jobs: 2
