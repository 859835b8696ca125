defaults:
  - _self_
  - logger: wandb

runs: ???  # the folder to search for runs
output_dir: null  # null writes into that folder
metric: null  # a key of metrics.json; null takes the task's main score, by cv if all runs have it
published: null  # a CSV to rank against: one row per dataset, one column per method
