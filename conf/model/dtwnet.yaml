# DTW-Net: DTW to learned full-length prototypes, then a perceptron.
name: dtwnet
layer: DTWLayer
hidden_sizes: [100, 128]  # the number of prototypes, then the width of each hidden layer
band: 0.1  # the furthest warp: samples, a share of the length, or null for no limit
steps: 300  # optimiser steps, where trainer.max_epochs is null
lr: 0.002
weight_decay: 0.01
prototype_lr: 0.01  # in standard deviations of the data; 0 keeps the prototypes as they start
