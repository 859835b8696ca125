# The most accurate model: Sliding OTW-Net, joined by members on quantiles, spectra and covariances.
name: otw_ensemble
layer: Ensemble
hidden_sizes: [2304]  # sliding prototypes (rounded up to a multiple of 32)
taps: 7  # values in a prototype
max_window: null  # limit on the prototypes' windows: samples, a share of the length, or null
trees: 60  # in each of the two forests
robust: true  # withstand wild samples and sensor faults; false fits sooner
steps: 0  # optimiser steps after the closed-form fit; they train the sliding head alone
lr: 0.001  # the peak learning rate
weight_decay: 0.01  # of AdamW
dropout: 0.5  # share of the prototypes that each series goes without in an optimiser step
