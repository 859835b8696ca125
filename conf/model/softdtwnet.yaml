# Soft-DTW to learned full-length prototypes, then a perceptron.
name: softdtwnet
layer: SoftDTWLayer
hidden_sizes: [100, 128]  # the number of prototypes, then the width of each hidden layer
gamma: 0.1  # smoothing of the minimum over alignments
band: 0.1  # the furthest warp: samples, a share of the length, or null for no limit
divergence: false  # use the form that is zero for equal series
shift: 0.0  # rotate training series at random by up to this share of the length, or auto
steps: 300  # optimiser steps, where trainer.max_epochs is null
lr: 0.002  # the peak learning rate
weight_decay: 0.01  # of AdamW
label_smoothing: 0.1  # of the cross-entropy
prototype_lr: 0.01  # in standard deviations of the data; 0 keeps the prototypes as they start
robust: true  # replace wild samples, and keep large offsets and telling lengths
