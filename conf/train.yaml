defaults:
  - _self_
  - model: otwnet
  - data: GunPoint
  - trainer: default
  - logger: wandb
  - experiment: null

seed: 0  # the same seed gives the same result
output_dir: null  # null makes a new folder under outputs/
resume: false  # skip what has finished, and continue the rest from last.ckpt
task: auto  # classification, regression or anomaly; auto is the first, unless the file declares targets
cv: null  # cross-validate with this many folds, then fit on everything
class_weight: null  # balanced, or a mapping such as '{rare: 10}'
positive: null  # a class that is named by a threshold, set for one of the next two
sensitivity: null  # the share of that class's series to find, such as 0.95
specificity: null  # or the share of the other series to leave alone
false_alarm_rate: null  # task=anomaly: the share of usual series that may be flagged; null is 0.01, or more if they are few
usual: null  # task=anomaly: the label of usual series, or a list; training then leaves the others out
init_from: null  # a checkpoint to fine-tune; the model then takes its layer and sizes
checkpoint_seconds: 5  # the least time between two writes of last.ckpt
early_stopping:
  patience: null  # epochs without improvement before stopping; needs data.val_fraction
  monitor: val_loss  # or another validation score, such as val_accuracy or val_rmse
track_test: false  # record the test error during training; it chooses nothing
track_test_every: 1  # epochs between two such tests
callbacks: null  # any of Lightning's by a name of your choice, as in +callbacks.rate._target_=...
metrics: null  # more scores from TorchMetrics, as in +metrics.kappa._target_=...
