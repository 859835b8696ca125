seed: 0
output_dir: synthetic
resume: false
task: auto
cv: null
class_weight: null
positive: null
sensitivity: null
specificity: null
false_alarm_rate: null
usual: null
init_from: null
checkpoint_seconds: 5
early_stopping:
  patience: null
  monitor: val_loss
track_test: false
track_test_every: 1
callbacks: null
metrics: null
model:
  name: mlp
  layer: Linear
  hidden_sizes:
  - 1
  steps: 300
  lr: 0.002
  weight_decay: 0.01
  label_smoothing: 0.1
  robust: true
data:
  _target_: otwnet.data.SyntheticDataModule
  name: synthetic1
  batch_size: 64
  val_fraction: 0.0
  scale: none
  unequal: auto
  seed: 0
trainer:
  max_epochs: 1
  accelerator: auto
  devices: 1
  num_nodes: 1
  strategy: auto
  precision: 32-true
  enable_progress_bar: true
logger:
  name: none
