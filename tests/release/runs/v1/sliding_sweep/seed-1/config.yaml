seed: 1
output_dir: sliding_sweep/seed-1
resume: false
checkpoint_seconds: 0
early_stopping:
  patience: null
  monitor: val_loss
track_test: false
track_test_every: 1
model:
  name: sliding_otwnet
  layer: SlidingOTWLayer
  hidden_sizes:
  - 32
  taps: 7
  max_window: null
  steps: auto
  lr: 0.001
  weight_decay: 0.01
  dropout: 0.5
  prototype_lr: 0.001
data:
  _target_: otwnet.data.FileDataModule
  train: series.csv
  test: series.csv
  name: null
  batch_size: 64
  val_fraction: 0.0
  scale: none
  unequal: auto
  seed: 1
  label_column: null
  id_column: null
  time_column: null
  value_columns: null
  header: null
  delimiter: null
  decimal: null
  encoding: null
  date_format: null
  sheet: null
trainer:
  max_epochs: 4
  accelerator: auto
  devices: 1
  num_nodes: 1
  strategy: auto
  precision: 32-true
  enable_progress_bar: true
logger:
  name: none
