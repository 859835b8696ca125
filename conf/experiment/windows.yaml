# @package _global_
# OTW's window, from 2% of the length to all of it, beside the automatic choice.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.window: auto,0.02,0.05,0.1,0.25,1.0
      seed: range(3)
