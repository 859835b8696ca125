distance: dtw
selection: loo
repeats: 10
window: auto
waste_cost: auto
beta: auto
split_sign: auto
band: 2
seed: 0
output_dir: knn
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
