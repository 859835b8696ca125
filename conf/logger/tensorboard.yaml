# Other arguments of the class take a plus, as in +logger.version=first
_target_: lightning.pytorch.loggers.TensorBoardLogger
name: tensorboard  # the folder of the event files, inside save_dir
save_dir: null  # null is the run's folder
default_hp_metric: false  # true adds Lightning's placeholder to the final scores
