distance: otw
method: auto
linkage: ward
n_init: auto
n_clusters: null
max_clusters: 10
max_series: 12
window: 0.05
waste_cost: 1.0
beta: 0.0
split_sign: false
band: 0.05
gamma: 1.0
choose_with_labels: false
seed: 0
output_dir: cluster
resume: false
data:
  _target_: otwnet.data.UCRDataModule
  name: GunPoint
  root: null
  batch_size: 64
  val_fraction: 0.0
  scale: none
  unequal: auto
  seed: 0
logger:
  name: none
