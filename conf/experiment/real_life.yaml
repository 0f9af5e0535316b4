# @package _global_
# Appliances and walking motions, without a deadline and with the paper's 20% one.
defaults:
  - ucr_benchmark
  - _self_

hydra:
  sweeper:
    params:
      data.name: ACSF1,PLAID,ToeSegmentation1
      model.deadline: 1.0,0.2
