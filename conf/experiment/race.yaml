# @package _global_
# OTW against DTW, in networks that differ in nothing else.
model:
  hidden_sizes: [100, 128]
  shift: 0.0

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: otwnet,dtwnet
      seed: range(3)
