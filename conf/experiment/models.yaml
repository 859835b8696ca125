# @package _global_
# Every model on one dataset.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: glob(*)
      seed: range(3)
