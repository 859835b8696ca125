name: wandb
mode: auto  # online, offline, or auto: WANDB_MODE if set, else online when logged in
project: ${oc.env:WANDB_PROJECT,otwnet}  # the W&B project
entity: null  # your user or team; null takes W&B's default
group: null  # null groups the jobs of a sweep under the sweep's name
tags: []  # labels for the run
log_model: false  # also upload the checkpoint and pictures of series, which can hold training data
