# @package _global_
# One setting over five seeds.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      seed: range(5)
