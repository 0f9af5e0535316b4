# @package _global_
# Each slave with each master, all trained on training probabilities as in the paper.
defaults:
  - ucr_benchmark
  - _self_

hydra:
  sweeper:
    params:
      model/slave: weasel,boss,dtw
      model/master: kernel_svdd,svm,regression
      model.master.out_of_fold: "false"
