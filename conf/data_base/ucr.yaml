# The base of data=<archive name>.
_target_: otwnet.data.UCRDataModule
name: ???
root: null  # searched first; null means $OTWNET_DATA
batch_size: 64
val_fraction: 0.0  # share of the training set held out for early stopping
scale: none  # none, standard (by training statistics) or series (each on its own)
unequal: auto  # auto, resample or pad
seed: ${seed}
