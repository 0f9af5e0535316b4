# @package _global_
# One SLURM job for each run. Set hydra.launcher.partition, and gpus_per_node=1 with trainer=gpu.
defaults:
  - override /hydra/launcher: submitit_slurm

trainer:
  enable_progress_bar: false

hydra:
  mode: MULTIRUN
  launcher:
    timeout_min: 60
    cpus_per_task: 4
    mem_gb: 8
