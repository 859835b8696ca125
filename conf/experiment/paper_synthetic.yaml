# @package _global_
# The paper's networks with a single prototype, on the three synthetic datasets.
model:
  hidden_sizes: [1, 128, 128]
  band: null  # the paper's DTW has none; models without DTW ignore this
trainer:
  max_epochs: 500
track_test: true

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      data: synthetic1,synthetic2,synthetic3
      model: otwnet,dtwnet,softdtwnet,mlp
