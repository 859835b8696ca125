# @package _global_
# How many prototypes, and how deep a head.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.hidden_sizes: "[16,128],[128,128],[500,128],[500,500,500]"
      seed: range(3)
