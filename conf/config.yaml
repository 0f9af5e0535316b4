defaults:
  - _self_
  - model: default
  - data: generated # after model, so that data=events can choose the detector
  - trainer: default
  - logger: csv
  - launcher: null
  - sweeper: null
  - experiment: null

seed: 0
objective: goal # of a sweep: or harmonic_mean, accuracy, earliness, or a list of them
validation_fraction: 0 # of the training series, held out to give a sweep its objective
resume: null # the checkpoints/last.ckpt of a run that was cut short
plots: true
tags: [] # for the logger and metrics.json

# Set one promise to hold out a fraction of the training series and certify the model on them.
certify:
  min_accuracy: null
  min_recall: null
  max_extra_error: null
  confidence: 0.95
  by_time: false # also among the series decided by each snapshot
  fraction: 0.3

hydra:
  output_subdir: null # a job writes .hydra itself, once any earlier result is out of the way
  job:
    name: train
  run:
    dir: ${new_folder:outputs,${now:%Y-%m-%d}/${now:%H-%M-%S-%f}}
  sweep:
    dir: ${new_folder:multirun,${now:%Y-%m-%d}/${now:%H-%M-%S-%f}}
