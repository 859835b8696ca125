# Squares and triangles: the position varies.
_target_: otwnet.data.SyntheticDataModule
name: synthetic1
batch_size: 64
val_fraction: 0.0  # share of the training set held out for early stopping
scale: none  # none, standard (by training statistics) or series (each on its own)
unequal: auto  # auto, resample or pad
seed: ${seed}
