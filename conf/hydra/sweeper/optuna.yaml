# A search with Optuna. Hydra's own plugin for it needs an Optuna from before version 3.
_target_: optuna.create_study
n_trials: 20  # in all; raise it with resume=true to search on
n_jobs: null  # trials chosen and run together; null suits the launcher
metric: null  # a cv_, val_ or loo_ key of metrics.json; null takes the accuracy, or the RMSE
direction: null  # maximize or minimize; null follows from the metric
sampler:
  _target_: optuna.samplers.TPESampler
  seed: 0
params: null  # the values to search, as in an experiment file
