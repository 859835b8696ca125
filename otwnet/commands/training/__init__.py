"""The parts of `otwnet train`: its config's sections, Trainer, callbacks, folds and results."""
