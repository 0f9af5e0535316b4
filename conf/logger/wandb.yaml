# Needs the wandb extra.
_target_: pytorch_lightning.loggers.WandbLogger
save_dir: null # the run's output folder
project: teaser_torch
entity: null
name: null # the data set and the run's folder
group: null # the sweep's folder
offline: false
