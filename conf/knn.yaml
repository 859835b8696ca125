defaults:
  - _self_
  - data: GunPoint
  - logger: none
  - experiment: null

distance: otw  # otw, dtw or euclidean
selection: loo  # how auto is settled on the training set: loo, or holdout (the paper's 80/20 split)
repeats: 10  # random splits under selection=holdout
window: auto  # OTW: samples, a share of the length, null for all, or auto
waste_cost: auto  # OTW: the price of mass left over at the end, or auto
beta: auto  # OTW: smoothing of the absolute value, or auto
split_sign: auto  # OTW: true, false or auto
band: auto  # DTW: samples, a share of the length, null for no limit, or auto
seed: 0  # fixes the random splits
output_dir: null  # null makes a new folder under outputs/
resume: false  # skip what has finished
