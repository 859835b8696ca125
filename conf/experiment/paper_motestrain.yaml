# @package _global_
# The paper's networks on MoteStrain.
defaults:
  - override /data: MoteStrain

first_layer: {otwnet: 500, mlp: 500, dtwnet: 100, softdtwnet: 100}  # its size for each model
model:
  hidden_sizes: ["${first_layer.${model.name}}", 500, 500]
  band: null  # the paper's DTW has none; models without DTW ignore this
trainer:
  max_epochs: 5000
track_test: true
track_test_every: 50

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: otwnet,dtwnet,softdtwnet,mlp
