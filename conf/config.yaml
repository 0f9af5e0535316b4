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
validation_fraction: 0 # of the training series, held out to give a sweep its objective
resume: null # the checkpoints/last.ckpt of a run that was cut short
plots: true

# Set one promise to hold out a fraction of the training series and certify the model on them.
certify:
  min_accuracy: null
  min_recall: null
  max_extra_error: null
  confidence: 0.95
  fraction: 0.3

hydra:
  output_subdir: null # a job writes .hydra itself, once any earlier result is out of the way
  callbacks:
    maximise:
      _target_: teaser_torch.cli.runs.searches.MaximiseObjective
  job:
    name: train
  run:
    dir: ${results:outputs}/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: ${results:multirun}/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  help:
    app_name: teaser-train
    template: ${teaser_help:} # from teaser_torch/cli/runs/help_text.py
