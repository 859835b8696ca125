# Sliding OTW-Net: short prototypes slid along the series at many scales, then a ridge head.
name: sliding_otwnet
layer: SlidingOTWLayer
hidden_sizes: [1728]  # prototypes (rounded up to a multiple of 32), then any hidden layers
taps: 7  # values in a prototype
max_window: null  # limit on the OTW windows: samples, a share of the length, or null for none
steps: auto  # optimiser steps after the closed-form fit; auto is 0, or 200 with hidden layers
lr: 0.001  # the peak learning rate
weight_decay: 0.01  # of AdamW
dropout: 0.5  # share of the prototypes that each series goes without in an optimiser step
prototype_lr: 0.001  # in standard deviations of the data; 0 keeps the prototypes as they start
robust: true  # withstand wild samples and sensor faults; false fits sooner
