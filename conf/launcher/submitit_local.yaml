# @package _global_
# The SLURM settings, run by submitit's local executor: a rehearsal without a cluster.
defaults:
  - slurm
  - override /hydra/launcher: submitit_local
