# @package _global_
# Intervals of 100%, 10%, 7%, 5%, 4% and 3% of the longest training series.
defaults:
  - ucr_benchmark
  - _self_

hydra:
  sweeper:
    params:
      model.n_snapshots: 1,10,14,20,25,33
