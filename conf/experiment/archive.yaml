# @package _global_
# OTW-Net against the MLP on every dataset that needs no download.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      data: on_disk
      model: otwnet,mlp
      seed: range(3)
