defaults:
  - _self_
  - logger: wandb

runs: ???  # the folder to search for runs
output_dir: null  # null writes into that folder
metric: null  # a key of metrics.json; null takes test_accuracy, or rand_index for clustering
published: null  # a CSV to rank against: one row per dataset, one column per method
