# Squares and triangles: position, width and height vary.
_target_: otwnet.data.SyntheticDataModule
name: synthetic2
batch_size: 64
val_fraction: 0.0  # share of the training set held out for early stopping
scale: none  # none, standard (by training statistics) or series (each on its own)
unequal: auto  # auto, resample or pad
seed: ${seed}
