seed: 0
output_dir: run
resume: false
task: auto
cv: null
class_weight: null
init_from: null
checkpoint_seconds: 5
early_stopping:
  patience: null
  monitor: val_loss
track_test: false
track_test_every: 1
callbacks: null
model:
  name: mlp
  layer: Linear
  hidden_sizes:
  - 4
  steps: 300
  lr: 0.002
  weight_decay: 0.01
  label_smoothing: 0.1
  robust: true
data:
  _target_: otwnet.data.FileDataModule
  train: series.csv
  test: series.csv
  train_labels: null
  test_labels: null
  name: null
  batch_size: 64
  val_fraction: 0.0
  scale: none
  unequal: auto
  stream: auto
  seed: 0
  layout: auto
  files_are: null
  label_pattern: null
  axes: auto
  label_column: null
  id_column: null
  time_column: null
  channel_column: null
  group_column: null
  value_columns: null
  segment_length: null
  segment_step: null
  skip_rows: null
  header: null
  delimiter: null
  decimal: null
  encoding: null
  date_format: null
  sheet: null
trainer:
  max_epochs: 3
  accelerator: auto
  devices: 1
  num_nodes: 1
  strategy: auto
  precision: 32-true
  enable_progress_bar: true
logger:
  name: none
