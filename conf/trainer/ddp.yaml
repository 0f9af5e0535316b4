# One process for each device: GPUs where there are any, else CPU processes.
defaults:
  - default
  - _self_

devices: 2
strategy: ddp
