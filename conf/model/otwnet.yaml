# OTW-Net, the paper's network: OTW to learned full-length prototypes, then a perceptron.
name: otwnet
layer: OTWLayer
hidden_sizes: [384, 1024]  # the number of prototypes, then the width of each hidden layer
window: auto  # samples, a share of the length, null for all, a list of those, or auto
waste_cost: 1.0  # the price of mass left over at the end
beta: 0.0  # smoothing of the absolute value
split_sign: true  # transport positive and negative parts separately
shift: auto  # rotate training series at random by up to this share of the length, or auto
robust: true  # replace wild samples, and keep large offsets and telling lengths
steps: 300  # optimiser steps, where trainer.max_epochs is null
lr: 0.002  # the peak learning rate
weight_decay: 0.01  # of AdamW
label_smoothing: 0.1  # of the cross-entropy
prototype_lr: 0.01  # in standard deviations of the data; 0 keeps the prototypes as they start
