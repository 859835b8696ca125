"""Networks, their training and their checkpoints. Only `otwnet.load` is public."""
