# A plain perceptron: the baseline that shows what a distance adds.
name: mlp
layer: Linear
hidden_sizes: [384, 128]  # the width of each hidden layer
steps: 300  # optimiser steps, where trainer.max_epochs is null
lr: 0.002  # the peak learning rate
weight_decay: 0.01  # of AdamW
label_smoothing: 0.1  # of the cross-entropy
robust: true  # replace wild samples, and keep large offsets and telling lengths
