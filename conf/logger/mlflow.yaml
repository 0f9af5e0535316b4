# Needs the mlflow extra.
_target_: pytorch_lightning.loggers.MLFlowLogger
tracking_uri: null # MLFLOW_TRACKING_URI, or else mlflow.db where the command is typed
experiment_name: teaser_torch
run_name: null # the data set and the run's folder
