# Sliding OTW-Net for the best accuracy: six times the prototypes.
name: sliding_otwnet_large
layer: SlidingOTWLayer
hidden_sizes: [9216]  # prototypes (rounded up to a multiple of 32), then any hidden layers
taps: 7  # values in a prototype
max_window: null  # limit on the OTW windows: samples, a share of the length, or null for none
steps: auto  # optimiser steps after the closed-form fit; auto is 0, or 200 with hidden layers
lr: 0.001  # the peak learning rate
weight_decay: 0.01  # of AdamW
dropout: 0.5  # share of the prototypes that each series goes without in an optimiser step
prototype_lr: 0.001  # in standard deviations of the data; 0 keeps the prototypes as they start
robust: true  # withstand wild samples and sensor faults; false fits sooner
