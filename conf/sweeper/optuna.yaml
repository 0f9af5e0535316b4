# @package _global_
# Searches the settings that suit the model for the best objective. They are in ../spaces.yaml.
defaults:
  - override /hydra/sweeper: optuna

plots: false

hydra:
  mode: MULTIRUN
  sweeper:
    n_trials: 30
    n_jobs: 1
    max_failure_rate: 1.0
    sampler:
      seed: 0
