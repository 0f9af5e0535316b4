# @package _global_
# Searches the default model's settings for the best out-of-fold or validation harmonic mean.
defaults:
  - override /hydra/sweeper: optuna

plots: false

hydra:
  mode: MULTIRUN
  sweeper:
    direction: maximize
    n_trials: 30
    n_jobs: 1
    max_failure_rate: 1.0
    sampler:
      seed: 0
    params:
      model.n_snapshots: choice(auto, 10, 20, 40)
      model.slave.n_extractors: choice(96, 192, 384)
      model.slave.word_length: range(4, 8)
      model.slave.max_taps: choice(16, 32, 64)
      model.slave.l2: tag(log, interval(0.003, 0.3))
